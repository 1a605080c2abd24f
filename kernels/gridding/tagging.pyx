"""Marks cells for refinement."""

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t

from bounds cimport Bounds
from windows cimport Region, offset

# The order of boxamr.gridding.tags.CRITERIA.
cdef enum:
    VALUE_GREATER
    VALUE_LESS
    GRADIENT
    RELATIVE_GRADIENT

cdef enum:
    PIECE = 128  # cells of a row that are judged at once


cdef struct Test:
    int dim
    int criterion
    double threshold
    bint clears


cdef inline void find_jumps(
    const double *u, int64_t n, int64_t row, int64_t plane, double *jumps
) noexcept nogil:
    """The largest difference from a neighbour. The stride of an absent axis is 0."""
    cdef int64_t i
    for i in range(n):
        jumps[i] = max(
            fabs(u[i + 1] - u[i]), fabs(u[i - 1] - u[i]),
            fabs(u[i + row] - u[i]), fabs(u[i - row] - u[i]),
        )
    for i in range(n if plane else 0):
        jumps[i] = max(jumps[i], fabs(u[i + plane] - u[i]), fabs(u[i - plane] - u[i]))


cdef void mark_piece(
    Test test, const double *u, int64_t n, int64_t row, int64_t plane, uint8_t *tag
) noexcept nogil:
    # The verdicts are doubles, since compilers do not vectorise comparisons that give bytes.
    cdef double met[PIECE]
    cdef int64_t i
    if test.criterion == VALUE_GREATER:
        for i in range(n):
            met[i] = 1.0 if u[i] >= test.threshold else 0.0
    elif test.criterion == VALUE_LESS:
        for i in range(n):
            met[i] = 1.0 if u[i] <= test.threshold else 0.0
    else:
        find_jumps(u, n, row, plane, met)
        if test.criterion == GRADIENT:
            for i in range(n):
                met[i] = 1.0 if met[i] >= test.threshold else 0.0
        else:
            for i in range(n):
                met[i] = 1.0 if (met[i] > 0) & (met[i] >= test.threshold * fabs(u[i])) else 0.0
    if test.clears:
        for i in range(n):
            tag[i] &= ~<int> met[i]
    else:
        for i in range(n):
            tag[i] |= <int> met[i]


cdef void mark_fab(
    Test test, const Region *marks, uint8_t *tags, const Region *region, const double *data,
    int64_t components, int64_t component, const Bounds *within,
) noexcept nogil:
    cdef int64_t row = region.window.row if test.dim > 1 else 0
    cdef int64_t plane = region.window.plane if test.dim > 2 else 0
    cdef int64_t first[3]
    cdef int64_t end[3]
    cdef int64_t i, j, k
    cdef int axis
    for axis in range(3):
        first[axis] = max(within.lo[axis] - region.lo[axis], 0)
        end[axis] = min(within.hi[axis] - region.lo[axis] + 1, region.n[axis])
    for k in range(first[2], end[2]):
        for j in range(first[1], end[1]):
            i = first[0]
            while i < end[0]:
                mark_piece(
                    test, data + offset(&region.window, components, component, j, k) + i,
                    min(end[0] - i, <int64_t> PIECE), row, plane,
                    tags + offset(&marks.window, 1, 0, j, k) + i,
                )
                i += PIECE


def mark_cells(
    const int64_t[:, ::1] tag_regions, uint8_t[::1] tags,
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int64_t component,
    const int64_t[:, :, ::1] within, int dim, int criterion, double threshold, bint clears,
    int threads,
):
    """Set or clear the tags of the cells within one box that meet the criterion.

    The gradients read one ghost cell.
    """
    cdef Test test = Test(dim, criterion, threshold, clears)
    cdef Py_ssize_t fab
    for fab in prange(
        regions.shape[0], nogil=True, num_threads=threads, schedule="dynamic", chunksize=2
    ):
        mark_fab(
            test, <const Region *> &tag_regions[fab, 0], &tags[0],
            <const Region *> &regions[fab, 0], &data[0], components, component,
            <const Bounds *> &within[0, 0, 0],
        )
