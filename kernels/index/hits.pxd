"""A row of what a search of a BoxTree finds."""

from libc.stdint cimport int64_t

from bounds cimport Bounds


cdef struct Hit:
    int64_t query
    int64_t box
    int64_t shift[3]  # of the box's periodic image
    Bounds overlap
