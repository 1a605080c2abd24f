"""From cells to the blocks near them, and back.

An axis table has a row of (cells, block size, margin, periodic) for each of three axes.
"""

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memchr, memset

from bounds cimport Bounds, floor_div
from windows cimport Region, offset

import numpy as np

include "table.pxi"


cdef struct Axis:
    int64_t cells
    int64_t block
    int64_t margin
    int64_t periodic


cdef inline int64_t block_count(const Axis *axis) noexcept:
    return (axis.cells + axis.block - 1) // axis.block


cdef inline int64_t block_of(const Axis *axis, int64_t cell) noexcept:
    """Blocks are numbered on through periodic images, each of which may end in a short block."""
    if not axis.periodic or 0 <= cell < axis.cells:
        return min(max(cell, 0), axis.cells - 1) // axis.block
    cdef int64_t image = floor_div(cell, axis.cells)
    return image * block_count(axis) + (cell - image * axis.cells) // axis.block


cdef inline Bounds blocks_around(
    const Axis *axes, const int64_t *lo, const int64_t *hi
) noexcept:
    cdef Bounds blocks
    cdef int axis
    for axis in range(3):
        blocks.lo[axis] = block_of(axes + axis, lo[axis] - axes[axis].margin)
        blocks.hi[axis] = block_of(axes + axis, hi[axis] + axes[axis].margin)
    return blocks


cdef int push_wrapped(Table found, const Axis *axes, Bounds blocks, int first_axis) except -1:
    """Append the parts of the domain that the blocks, or their periodic images, cover."""
    cdef int64_t count, shift, last
    cdef int axis
    for axis in range(first_axis, 3):
        if not axes[axis].periodic:
            continue
        count = block_count(axes + axis)
        shift = floor_div(blocks.lo[axis], count) * count
        blocks.lo[axis] -= shift
        last = blocks.hi[axis] = blocks.hi[axis] - shift
        if last - blocks.lo[axis] + 1 >= count:
            blocks.lo[axis], blocks.hi[axis] = 0, count - 1
        elif last >= count:
            blocks.hi[axis] = count - 1
            push_wrapped(found, axes, blocks, axis + 1)
            blocks.lo[axis], blocks.hi[axis] = 0, last - count
    (<Bounds *> found.push())[0] = blocks
    return 0


def blocks_near(const int64_t[:, :, ::1] boxes, const int64_t[:, ::1] axis_table):
    """Bounds of the blocks within the margin of boxes in the domain. They may overlap."""
    cdef const Axis *axes = <const Axis *> &axis_table[0, 0]
    cdef Table found = Table(6)
    cdef Py_ssize_t n
    for n in range(boxes.shape[0]):
        push_wrapped(found, axes, blocks_around(axes, &boxes[n, 0, 0], &boxes[n, 1, 0]), 0)
    return found.to_array().reshape(-1, 2, 3)


def cells_of(const int64_t[:, :, ::1] blocks, const int64_t[:, ::1] axis_table):
    """The bounds of the cells in blocks of the domain."""
    cdef const Axis *axes = <const Axis *> &axis_table[0, 0]
    result = np.empty((blocks.shape[0], 2, 3), dtype=np.int64)
    cdef int64_t[:, :, ::1] cells = result
    cdef Py_ssize_t n
    cdef int axis
    for n in range(blocks.shape[0]):
        for axis in range(3):
            cells[n, 0, axis] = blocks[n, 0, axis] * axes[axis].block
            cells[n, 1, axis] = min(
                (blocks[n, 1, axis] + 1) * axes[axis].block, axes[axis].cells
            ) - 1
    return result


cdef class Marks:
    """A flag for each block around one fab."""

    cdef const Axis *axes
    cdef Bounds blocks
    cdef int64_t n[3]
    cdef Table flags, spans
    cdef uint8_t *marked
    cdef const int64_t *span[3]  # of each of the fab's cells: the first and end block it reaches

    def __cinit__(self):
        self.flags, self.spans = Table(64), Table(2)

    cdef int clear(self, const Region *region) except -1:
        cdef int64_t hi[3]
        cdef int64_t *span
        cdef const Axis *along
        cdef int64_t cell
        cdef int axis
        for axis in range(3):
            hi[axis] = region.lo[axis] + region.n[axis] - 1
        self.blocks, self.spans.size = blocks_around(self.axes, region.lo, hi), 0
        for axis in range(3):
            along, self.n[axis] = self.axes + axis, self.blocks.hi[axis] - self.blocks.lo[axis] + 1
            for cell in range(region.lo[axis], hi[axis] + 1):
                span = self.spans.push()
                span[0] = block_of(along, cell - along.margin) - self.blocks.lo[axis]
                span[1] = block_of(along, cell + along.margin) - self.blocks.lo[axis] + 1
        self.span[0] = self.spans.data
        self.span[1] = self.span[0] + 2 * region.n[0]
        self.span[2] = self.span[1] + 2 * region.n[1]
        if <double> self.n[0] * self.n[1] * self.n[2] > 4e9:
            raise MemoryError("amr.n_error_buf widens a box's tags to billions of blocks")
        while self.flags.size * 64 * <int64_t> sizeof(int64_t) < self.n[0] * self.n[1] * self.n[2]:
            self.flags.push()
        self.marked = <uint8_t *> self.flags.data
        memset(self.marked, 0, self.n[0] * self.n[1] * self.n[2])
        return 0

    cdef inline void mark_row(self, const uint8_t *tag, int64_t n, int64_t j, int64_t k) noexcept:
        cdef const uint8_t *next_tag = <const uint8_t *> memchr(tag, 1, n)
        cdef const uint8_t *gap
        cdef uint8_t *row
        cdef int64_t x_first, x_end, y, z
        while next_tag != NULL:
            gap = <const uint8_t *> memchr(next_tag, 0, tag + n - next_tag)
            if gap == NULL:
                gap = tag + n
            x_first, x_end = self.span[0][2 * (next_tag - tag)], self.span[0][2 * (gap - tag) - 1]
            for z in range(self.span[2][2 * k], self.span[2][2 * k + 1]):
                for y in range(self.span[1][2 * j], self.span[1][2 * j + 1]):
                    row = self.marked + (z * self.n[1] + y) * self.n[0]
                    memset(row + x_first, 1, x_end - x_first)
            next_tag = <const uint8_t *> memchr(gap, 1, tag + n - gap)

    cdef int push_runs(self, Table found) except -1:
        cdef const uint8_t *row = self.marked
        cdef Bounds run
        cdef int64_t x, y, z
        for z in range(self.blocks.lo[2], self.blocks.hi[2] + 1):
            for y in range(self.blocks.lo[1], self.blocks.hi[1] + 1):
                x = 0
                while x < self.n[0]:
                    if row[x]:
                        run.lo[0], run.lo[1], run.lo[2] = self.blocks.lo[0] + x, y, z
                        while x + 1 < self.n[0] and row[x + 1]:
                            x += 1
                        run.hi[0], run.hi[1], run.hi[2] = self.blocks.lo[0] + x, y, z
                        push_wrapped(found, self.axes, run, 0)
                    x += 1
                row += self.n[0]
        return 0


def tagged_blocks(
    const int64_t[:, ::1] regions, const uint8_t[::1] tags, const int64_t[:, ::1] axis_table
):
    """Bounds of the blocks within the margin of a tag, which is 1. They may overlap."""
    cdef Table found = Table(6)
    cdef Marks marks = Marks()
    cdef const Region *region
    cdef int64_t fab, j, k
    marks.axes = <const Axis *> &axis_table[0, 0]
    for fab in range(regions.shape[0]):
        region = <const Region *> &regions[fab, 0]
        marks.clear(region)
        for k in range(region.n[2]):
            for j in range(region.n[1]):
                marks.mark_row(&tags[offset(&region.window, 1, 0, j, k)], region.n[0], j, k)
        marks.push_runs(found)
    return found.to_array().reshape(-1, 2, 3)
