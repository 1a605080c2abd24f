"""Joins the boxes of each rank where they share a whole face."""

from libc.stdint cimport int64_t, uint64_t

from bounds cimport Bounds, volume

import numpy as np

cdef enum:
    NONE = -1


cdef class Joiner:
    """A box takes in the one above it, so its low corner stays, and finds it in a hash table."""

    cdef Bounds *boxes
    cdef int64_t[::1] owners, slots  # NONE for a box that was taken in, and for a free slot
    cdef const int64_t[::1] longest
    cdef double most_cells

    cdef int64_t *slot_of(self, const int64_t *lo) noexcept:
        cdef uint64_t key = 0, last = self.slots.shape[0] - 1
        cdef const Bounds *box
        cdef int axis
        for axis in range(3):
            key = (key + lo[axis]) * 0x9E3779B97F4A7C15ULL
        key >>= 32
        while self.slots[key & last] != NONE:
            box = self.boxes + self.slots[key & last]
            if box.lo[0] == lo[0] and box.lo[1] == lo[1] and box.lo[2] == lo[2]:
                break
            key += 1
        return &self.slots[key & last]

    cdef bint take_in_next(self, int64_t number, int axis) noexcept:
        cdef Bounds both = self.boxes[number], above = both
        cdef int n
        above.lo[axis] = both.hi[axis] + 1
        cdef int64_t other = self.slot_of(above.lo)[0]
        if other == NONE or self.owners[other] != self.owners[number]:
            return False
        both.hi[axis] = self.boxes[other].hi[axis]
        for n in range(3):
            if both.hi[n] != self.boxes[other].hi[n]:
                return False
        if both.hi[axis] - both.lo[axis] >= self.longest[axis] or volume(&both) > self.most_cells:
            return False
        self.boxes[number], self.owners[other] = both, NONE
        return True


def join(boxes, owners, longest, double most_cells):
    """The bounds and the owners of the joined boxes. None is made longer or larger than that."""
    cdef Joiner joiner = Joiner()
    cdef int64_t number, count = len(boxes)
    cdef int axis
    cdef bint has_joined = True
    boxes, owners = boxes.copy(), owners.copy()
    cdef int64_t[:, :, ::1] corners = boxes
    joiner.boxes, joiner.owners = <Bounds *> &corners[0, 0, 0], owners
    joiner.longest, joiner.most_cells = longest, most_cells
    joiner.slots = np.full(2 << len(boxes).bit_length(), NONE, dtype=np.int64)
    for number in range(count):
        joiner.slot_of(joiner.boxes[number].lo)[0] = number
    while has_joined:
        has_joined = False
        for axis in range(3):
            for number in range(count):
                while joiner.owners[number] != NONE and joiner.take_in_next(number, axis):
                    has_joined = True
    left = (owners != NONE).nonzero()[0]
    return boxes.take(left, axis=0), owners.take(left)
