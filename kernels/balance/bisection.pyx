"""Gives each rank a compact group of boxes, by recursive bisection (Berger and Bokhari 1987)."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from bounds cimport Bounds, enclose, volume

import numpy as np

# A face between two ranks is crossed at every step, and costs as much as moving this many cells.
cdef double FACE_COST = 32


cdef struct Group:
    Py_ssize_t first  # of a run of each order
    Py_ssize_t end
    int64_t first_rank
    int64_t end_rank


cdef class Bisection:
    """`orders` has the boxes' numbers along each axis. A group has the same run of each."""

    cdef const Bounds *boxes
    cdef const double[::1] weights
    cdef const int64_t[::1] holders
    cdef int64_t[:, ::1] orders
    cdef int64_t[::1] owners, spare

    cdef void divide(self, Group group) noexcept:
        cdef int64_t middle = (group.first_rank + group.end_rank) // 2
        cdef Py_ssize_t n, place, split = group.end
        cdef double cost, least = INFINITY
        cdef int axis, across = 0
        if group.first == group.end or middle == group.first_rank:
            return
        for axis in range(self.orders.shape[0]):
            place = self.median(group, axis, middle)
            cost = self.cost(group, axis, middle, place)
            if cost <= least:  # of equal cuts the last keeps the rows in memory whole
                least, across, split = cost, axis, place
        for n in range(split, group.end):
            self.owners[self.orders[across, n]] = middle
        for axis in range(self.orders.shape[0]):
            self.separate(group, axis)
        self.divide(Group(group.first, split, group.first_rank, middle))
        self.divide(Group(split, group.end, middle, group.end_rank))

    cdef Py_ssize_t median(self, Group group, int axis, int64_t middle) noexcept:
        """Where along the axis the share of the ranks below `middle` ends."""
        cdef const int64_t *order = &self.orders[axis, 0]
        cdef double share = 0
        cdef Py_ssize_t n
        for n in range(group.first, group.end):
            share += self.weights[order[n]]
        share = share * (middle - group.first_rank) / (group.end_rank - group.first_rank)
        for n in range(group.first, group.end):
            if share < self.weights[order[n]] / 2:
                return n
            share -= self.weights[order[n]]
        return group.end

    cdef double cost(self, Group group, int axis, int64_t middle, Py_ssize_t split) noexcept:
        """Of the faces on the plane of the cut, and of the cells that must cross it."""
        cdef const int64_t *order = &self.orders[axis, 0]
        cdef const Bounds *box = self.boxes + order[min(split, group.end - 1)]
        cdef int64_t holder, plane = (box.lo[axis] + box.hi[axis]) // 2
        cdef double cost = 0
        cdef Py_ssize_t n
        for n in range(group.first, group.end):
            box, holder = self.boxes + order[n], self.holders[order[n]]
            if box.lo[axis] <= plane <= box.hi[axis]:
                cost += FACE_COST * volume(box) / (box.hi[axis] - box.lo[axis] + 1)
            if group.first_rank <= holder < group.end_rank and (holder < middle) != (n < split):
                cost += volume(box)
        return cost

    cdef void separate(self, Group group, int axis) noexcept:
        """Put the boxes of the group's lower half first, and otherwise keep their order."""
        cdef int64_t *order = &self.orders[axis, 0]
        cdef Py_ssize_t n, lower = group.first, upper = 0
        for n in range(group.first, group.end):
            if self.owners[order[n]] == group.first_rank:
                order[lower], lower = order[n], lower + 1
            else:
                self.spare[upper], upper = order[n], upper + 1
        for n in range(upper):
            order[lower + n] = self.spare[n]


cdef object sort_keys(const Bounds *boxes, Py_ssize_t count, int dim):
    """[axis, box]: the centre along that axis, with ties broken along the others."""
    result = np.empty((dim, count))
    cdef double[:, ::1] keys = result
    cdef Bounds hull = boxes[0]
    cdef Py_ssize_t n
    cdef int axis, turn, other
    cdef double key
    for n in range(count):
        enclose(&hull, boxes[n].lo, boxes[n].hi)
    for n in range(count):
        for axis in range(dim):
            key = 0
            for turn in range(dim):
                other = axis + turn - dim * (axis + turn >= dim)
                key *= 2.0 * (hull.hi[other] - hull.lo[other] + 1)
                key += boxes[n].lo[other] + boxes[n].hi[other] - 2 * hull.lo[other]
            keys[axis, n] = key
    return result


def bisect(
    const int64_t[:, :, ::1] boxes, int dim, const double[::1] weights,
    const int64_t[::1] holders, int64_t n_ranks,
):
    """The owner of each box. `holders` are the ranks that have their data, or any other number."""
    owners = np.zeros(boxes.shape[0], dtype=np.int64)
    cdef Bisection work = Bisection()
    if boxes.shape[0]:
        work.boxes, work.weights, work.holders = <const Bounds *> &boxes[0, 0, 0], weights, holders
        work.orders = sort_keys(work.boxes, boxes.shape[0], dim).argsort(kind="stable")
        work.owners, work.spare = owners, np.empty_like(owners)
        work.divide(Group(0, boxes.shape[0], 0, n_ranks))
    return owners
