"""Marks cells for refinement, and turns the marks into buffered blocks."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t

from bounds cimport floor_div
from windows cimport Region, offset

import numpy as np

include "table.pxi"

# The order of boxamr.gridding.tags.CRITERIA.
cdef enum:
    VALUE_GREATER
    VALUE_LESS
    GRADIENT
    RELATIVE_GRADIENT


cdef inline double largest_jump(const double *u, int64_t row, int64_t plane) noexcept nogil:
    return max(
        fabs(u[1] - u[0]), fabs((u - 1)[0] - u[0]),
        fabs(u[row] - u[0]), fabs(u[-row] - u[0]),
        fabs(u[plane] - u[0]), fabs(u[-plane] - u[0]),
    )


def mark_cells(
    const int64_t[:, ::1] tag_regions, uint8_t[::1] tags,
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int64_t component,
    int dim, int criterion, double threshold,
):
    """Set the tags of the cells that meet the criterion. The gradients read one ghost cell."""
    cdef const Region *region
    cdef const Region *marks
    cdef const double *u
    cdef uint8_t *tag
    cdef int64_t fab, i, j, k, n, row, plane
    cdef double jump
    with nogil:
        for fab in range(regions.shape[0]):
            region = <const Region *> &regions[fab, 0]
            marks = <const Region *> &tag_regions[fab, 0]
            n = region.n[0]
            row = region.window.row if dim > 1 else 0
            plane = region.window.plane if dim > 2 else 0
            for k in range(region.n[2]):
                for j in range(region.n[1]):
                    u = &data[offset(&region.window, components, component, j, k)]
                    tag = &tags[offset(&marks.window, 1, 0, j, k)]
                    if criterion == VALUE_GREATER:
                        for i in range(n):
                            tag[i] |= u[i] >= threshold
                    elif criterion == VALUE_LESS:
                        for i in range(n):
                            tag[i] |= u[i] <= threshold
                    elif criterion == GRADIENT:
                        for i in range(n):
                            tag[i] |= largest_jump(u + i, row, plane) >= threshold
                    else:
                        for i in range(n):
                            jump = largest_jump(u + i, row, plane)
                            tag[i] |= jump > 0 and jump >= threshold * fabs(u[i])


cdef struct Axis:
    int64_t cells
    int64_t block
    int64_t buffer
    int64_t periodic


cdef inline int64_t block_count(const Axis *axis) noexcept:
    return (axis.cells + axis.block - 1) // axis.block


cdef inline int64_t block_of(const Axis *axis, int64_t cell) noexcept:
    """Blocks are numbered on through periodic images, each of which may end in a short block."""
    if not axis.periodic:
        return min(max(cell, 0), axis.cells - 1) // axis.block
    cdef int64_t image = floor_div(cell, axis.cells)
    return image * block_count(axis) + (cell - image * axis.cells) // axis.block


cdef inline int64_t first_block(const Axis *axis, int64_t cell) noexcept:
    return block_of(axis, cell - axis.buffer)


cdef inline int64_t end_block(const Axis *axis, int64_t cell) noexcept:
    return block_of(axis, cell + axis.buffer) + 1


def tagged_blocks(
    const int64_t[:, ::1] regions, const uint8_t[::1] tags, const int64_t[:, ::1] axis_table
):
    """The blocks within the buffer of a tag, some more than once.

    `axis_table` has a row of (cells, block size, buffer, periodic) for each of three axes.
    """
    cdef const Axis *axes = <const Axis *> &axis_table[0, 0]
    cdef Table found = Table(3)
    cdef const Region *region
    cdef const uint8_t *tag
    cdef uint8_t[:, :, ::1] marked
    cdef int64_t lo[3]
    cdef int64_t n[3]
    cdef int64_t fab, i, j, k, run, x, y, z, x_first, x_end
    cdef int64_t *block
    cdef int axis
    for fab in range(regions.shape[0]):
        region = <const Region *> &regions[fab, 0]
        for axis in range(3):
            lo[axis] = first_block(axes + axis, region.lo[axis])
            n[axis] = end_block(axes + axis, region.lo[axis] + region.n[axis] - 1) - lo[axis]
        marked = np.zeros((n[2], n[1], n[0]), dtype=np.uint8)
        for k in range(region.lo[2], region.lo[2] + region.n[2]):
            for j in range(region.lo[1], region.lo[1] + region.n[1]):
                tag = &tags[offset(&region.window, 1, 0, j - region.lo[1], k - region.lo[2])]
                i = 0
                while i < region.n[0]:
                    run = i
                    while i < region.n[0] and tag[i]:
                        i += 1
                    if i > run:
                        x_first = first_block(axes, region.lo[0] + run)
                        x_end = end_block(axes, region.lo[0] + i - 1)
                        for z in range(first_block(axes + 2, k), end_block(axes + 2, k)):
                            for y in range(first_block(axes + 1, j), end_block(axes + 1, j)):
                                for x in range(x_first, x_end):
                                    marked[z - lo[2], y - lo[1], x - lo[0]] = 1
                    i += 1
        for z in range(n[2]):
            for y in range(n[1]):
                for x in range(n[0]):
                    if marked[z, y, x]:
                        block = found.push()
                        block[0], block[1], block[2] = lo[0] + x, lo[1] + y, lo[2] + z
    return found.to_array() % [block_count(axes), block_count(axes + 1), block_count(axes + 2)]
