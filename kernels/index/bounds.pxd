"""Boxes in compiled code: inclusive corners, with unit extent along unused axes."""

from libc.stdint cimport int64_t


cdef struct Bounds:
    int64_t lo[3]
    int64_t hi[3]


cdef inline int64_t floor_div(int64_t a, int64_t b) noexcept nogil:
    return (a if a >= 0 else a - b + 1) // b


cdef inline bint meets(const Bounds *a, const Bounds *b) noexcept nogil:
    return (
        a.lo[0] <= b.hi[0] and b.lo[0] <= a.hi[0]
        and a.lo[1] <= b.hi[1] and b.lo[1] <= a.hi[1]
        and a.lo[2] <= b.hi[2] and b.lo[2] <= a.hi[2]
    )


cdef inline bint is_empty(const Bounds *box) noexcept nogil:
    return box.hi[0] < box.lo[0] or box.hi[1] < box.lo[1] or box.hi[2] < box.lo[2]


cdef inline double volume(const Bounds *box) noexcept nogil:
    cdef double cells = 1
    cdef int axis
    for axis in range(3):
        cells *= box.hi[axis] - box.lo[axis] + 1
    return cells


cdef inline void enclose(Bounds *box, const int64_t *lo, const int64_t *hi) noexcept nogil:
    cdef int axis
    for axis in range(3):
        box.lo[axis] = min(box.lo[axis], lo[axis])
        box.hi[axis] = max(box.hi[axis], hi[axis])
