# Takes one box out of another.

from bounds cimport Bounds


cdef int push_remainder(Table pending, Bounds piece, const Bounds *cover) except -1:
    """Cut along z first and x last, which keeps the rows in memory long."""
    cdef Bounds *slab
    cdef int axis
    for axis in range(2, -1, -1):
        if piece.lo[axis] < cover.lo[axis]:
            slab = <Bounds *> pending.push()
            slab[0] = piece
            slab.hi[axis] = cover.lo[axis] - 1
            piece.lo[axis] = cover.lo[axis]
        if piece.hi[axis] > cover.hi[axis]:
            slab = <Bounds *> pending.push()
            slab[0] = piece
            slab.lo[axis] = cover.hi[axis] + 1
            piece.hi[axis] = cover.hi[axis]
    return 0
