"""The operations on many boxes that a regrid repeats, each in one pass."""

from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint64_t
from libc.stdlib cimport qsort

from bounds cimport Bounds, enclose, is_empty, volume

import numpy as np


def survey(const int64_t[:, :, ::1] boxes):
    """The least and greatest index along each axis, and the first empty box or -1.

    Then sums over the boxes: of their cells, their sections across each axis, and their sides.
    Last, for each axis, the bits that are set in the index of some box's outer face.
    """
    cdef Bounds hull
    cdef const Bounds *box
    cdef double x, y, z, cells = 0, yz = 0, zx = 0, xy = 0, xs = 0, ys = 0, zs = 0
    cdef Py_ssize_t n, empty = -1
    cdef uint64_t[3] bits = [0, 0, 0]
    cdef int axis
    for axis in range(3):
        hull.lo[axis], hull.hi[axis] = INT64_MAX, INT64_MIN
    for n in range(boxes.shape[0]):
        box = <const Bounds *> &boxes[n, 0, 0]
        enclose(&hull, box.lo, box.hi)
        for axis in range(3):
            bits[axis] |= <uint64_t> box.lo[axis] | (<uint64_t> box.hi[axis] + 1)
        if empty < 0 and is_empty(box):
            empty = n
        x, y, z = side(box, 0), side(box, 1), side(box, 2)
        cells += x * y * z
        yz, zx, xy, xs, ys, zs = yz + y * z, zx + z * x, xy + x * y, xs + x, ys + y, zs + z
    return (
        (hull.lo[0], hull.lo[1], hull.lo[2]), (hull.hi[0], hull.hi[1], hull.hi[2]), empty,
        cells, (yz, zx, xy), (xs, ys, zs), (bits[0], bits[1], bits[2]),
    )


cdef inline double side(const Bounds *box, int axis) noexcept:
    # Unsigned, since the corners have not been checked yet, and their difference may overflow.
    return <int64_t> (<uint64_t> box.hi[axis] - <uint64_t> box.lo[axis] + 1)


def volumes(const int64_t[:, :, ::1] boxes):
    """The cells of each box, as floats."""
    result = np.empty(boxes.shape[0])
    cdef double[::1] cells = result
    cdef Py_ssize_t n
    for n in range(boxes.shape[0]):
        cells[n] = volume(<const Bounds *> &boxes[n, 0, 0])
    return result


cdef struct Division:
    int64_t count
    int64_t least  # cells in each piece
    int64_t longer  # the first so many pieces have a block more


cdef inline Division divide(int64_t cells, int64_t most_blocks, int64_t block) noexcept:
    if cells <= most_blocks * block:
        return Division(1, cells, 0)
    cdef int64_t blocks = (cells + block - 1) // block
    cdef int64_t count = (blocks + most_blocks - 1) // most_blocks
    return Division(count, blocks // count * block, blocks % count)


def count_pieces(
    const int64_t[:, :, ::1] boxes, const int64_t[::1] longest, const int64_t[::1] block
):
    """The number of boxes that `chop` gives, as a float."""
    cdef int64_t[3] most = [longest[0] // block[0], longest[1] // block[1], longest[2] // block[2]]
    cdef double total = 0, pieces
    cdef Py_ssize_t n
    cdef int axis
    for n in range(boxes.shape[0]):
        pieces = 1
        for axis in range(3):
            pieces *= divide(
                boxes[n, 1, axis] - boxes[n, 0, axis] + 1, most[axis], block[axis]
            ).count
        total += pieces
    return total


def chop(
    const int64_t[:, :, ::1] boxes, const int64_t[::1] longest, const int64_t[::1] block,
    int64_t[:, :, ::1] pieces,
):
    """Cut each box as evenly as whole blocks allow. Its pieces go with x fastest."""
    cdef int64_t[3] most = [longest[0] // block[0], longest[1] // block[1], longest[2] // block[2]]
    cdef Division along[3]
    cdef const Bounds *box
    cdef Bounds piece
    cdef Py_ssize_t n, made = 0
    cdef int64_t i, j, k
    cdef int axis
    for n in range(boxes.shape[0]):
        box = <const Bounds *> &boxes[n, 0, 0]
        for axis in range(3):
            along[axis] = divide(box.hi[axis] - box.lo[axis] + 1, most[axis], block[axis])
        for k in range(along[2].count):
            take_piece(&piece, box, 2, k, along[2], block[2])
            for j in range(along[1].count):
                take_piece(&piece, box, 1, j, along[1], block[1])
                for i in range(along[0].count):
                    take_piece(&piece, box, 0, i, along[0], block[0])
                    (<Bounds *> &pieces[made, 0, 0])[0] = piece
                    made += 1


cdef inline void take_piece(
    Bounds *piece, const Bounds *box, int axis, int64_t place, Division division, int64_t block
) noexcept:
    piece.lo[axis] = box.lo[axis] + place * division.least + block * min(place, division.longer)
    piece.hi[axis] = min(
        piece.lo[axis] + division.least + block * (place < division.longer) - 1, box.hi[axis]
    )


cdef inline int compare_sections(const Bounds *a, const Bounds *b, int axis) noexcept nogil:
    cdef int first = 0 if axis else 1, second = 2 if axis < 2 else 1
    cdef int64_t difference = (
        a.hi[second] - b.hi[second] or a.hi[first] - b.hi[first]
        or a.lo[second] - b.lo[second] or a.lo[first] - b.lo[first]
    )
    return (difference > 0) - (difference < 0)


cdef inline int compare(const Bounds *a, const Bounds *b, int axis) noexcept nogil:
    return compare_sections(a, b, axis) or (a.lo[axis] > b.lo[axis]) - (a.lo[axis] < b.lo[axis])


cdef int along_x(const void *a, const void *b) noexcept nogil:
    return compare(<const Bounds *> a, <const Bounds *> b, 0)


cdef int along_y(const void *a, const void *b) noexcept nogil:
    return compare(<const Bounds *> a, <const Bounds *> b, 1)


cdef int along_z(const void *a, const void *b) noexcept nogil:
    return compare(<const Bounds *> a, <const Bounds *> b, 2)


def merge(int64_t[:, :, ::1] table):
    """Join boxes in place, across each axis in turn. Gives the number that remain."""
    cdef Py_ssize_t count = table.shape[0], before = 0, n, last
    cdef Bounds *boxes = <Bounds *> &table[0, 0, 0] if count else NULL
    cdef int axis
    while 1 < count != before:
        before = count
        for axis in range(3):
            qsort(
                boxes, count, sizeof(Bounds),
                &along_x if axis == 0 else &along_y if axis == 1 else &along_z,
            )
            last = 0
            for n in range(1, count):
                if (
                    boxes[n].lo[axis] == boxes[last].hi[axis] + 1
                    and not compare_sections(boxes + n, boxes + last, axis)
                ):
                    boxes[last].hi[axis] = boxes[n].hi[axis]
                else:
                    last += 1
                    boxes[last] = boxes[n]
            count = last + 1
    return count
