"""A bounding-volume tree over boxes, which finds overlaps without looking at all pairs."""

from libc.stdint cimport int64_t
from libc.stdlib cimport qsort

from bounds cimport Bounds, enclose, floor_div, is_empty, meets, volume
from hits cimport Hit

import numpy as np

include "table.pxi"
include "remainders.pxi"

cdef enum:
    LEAF_SIZE = 4
    UNSORTED_LEAF_SIZE = 16
    FEW_BOXES = 1024
    SORTING_STEPS = 32  # of a search, that cost as much as sorting a box


cdef int compare_hits(const void *a, const void *b) noexcept nogil:
    return ((<Hit *> a).box > (<Hit *> b).box) - ((<Hit *> a).box < (<Hit *> b).box)


cdef class BoxTree:
    """Node n covers a run of `order`, and its children 2n + 1 and 2n + 2 cover the halves.

    Many boxes are at first left in their own order, which takes one pass and serves the few
    searches of one rank among many. They are sorted once searches have cost as much as that does.
    The results are the same either way.
    """

    cdef const int64_t[:, :, ::1] boxes
    cdef int64_t[:, :, ::1] nodes
    cdef int64_t[::1] order
    cdef Py_ssize_t count, leaf_size, steps
    cdef bint is_sorted

    def __init__(self, const int64_t[:, :, ::1] boxes):
        self.count = boxes.shape[0]
        self.boxes = boxes
        self.make_nodes(self.count <= FEW_BOXES)

    cdef int make_nodes(self, bint sort) except -1:
        leaf_size = LEAF_SIZE if sort else UNSORTED_LEAF_SIZE
        order = np.arange(self.count if sort else 0, dtype=np.int64)
        self.nodes = np.empty((4 * self.count // leaf_size + 1, 2, 3), dtype=np.int64)
        self.is_sorted, self.leaf_size, self.order = sort, leaf_size, order
        if self.count:
            self.build(0, 0, self.count)
        return 0

    cdef inline int64_t number(self, Py_ssize_t place) noexcept:
        return self.order[place] if self.is_sorted else place

    cdef inline const Bounds *box(self, Py_ssize_t place) noexcept:
        return <const Bounds *> &self.boxes[self.number(place), 0, 0]

    cdef inline int64_t middle(self, Py_ssize_t place, int axis) noexcept:
        return self.box(place).lo[axis] + self.box(place).hi[axis]

    cdef Bounds build(self, Py_ssize_t node, Py_ssize_t first, Py_ssize_t end) noexcept:
        cdef Py_ssize_t place, half = (first + end) // 2
        cdef Bounds hull, upper
        if end - first <= self.leaf_size:
            hull = self.box(first)[0]
            for place in range(first + 1, end):
                enclose(&hull, self.box(place).lo, self.box(place).hi)
        else:
            if self.is_sorted:
                self.partition(first, end - 1, half, self.widest_axis(first, end))
            hull = self.build(2 * node + 1, first, half)
            upper = self.build(2 * node + 2, half, end)
            enclose(&hull, upper.lo, upper.hi)
        (<Bounds *> &self.nodes[node, 0, 0])[0] = hull
        return hull

    cdef int widest_axis(self, Py_ssize_t first, Py_ssize_t end) noexcept:
        cdef Bounds corners
        cdef Py_ssize_t place
        cdef int axis, widest = 0
        corners = self.box(first)[0]
        corners.hi = corners.lo
        for place in range(first, end):
            enclose(&corners, self.box(place).lo, self.box(place).lo)
        for axis in range(3):
            if corners.hi[axis] - corners.lo[axis] > corners.hi[widest] - corners.lo[widest]:
                widest = axis
        return widest

    cdef void partition(
        self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t split, int axis
    ) noexcept:
        """Hoare's selection: no box before `split` lies further along the axis than one after."""
        cdef Py_ssize_t i, j
        cdef int64_t pivot
        while first < last:
            pivot = self.middle(split, axis)
            i, j = first, last
            while i <= j:
                while self.middle(i, axis) < pivot:
                    i += 1
                while self.middle(j, axis) > pivot:
                    j -= 1
                if i <= j:
                    self.order[i], self.order[j] = self.order[j], self.order[i]
                    i += 1
                    j -= 1
            if j < split:
                first = i
            if split < i:
                last = j

    cdef int descend(
        self, const Bounds *query, Table found, Py_ssize_t node, Py_ssize_t first, Py_ssize_t end
    ) except -1:
        cdef Py_ssize_t place, half = (first + end) // 2
        if not meets(query, <Bounds *> &self.nodes[node, 0, 0]):
            return 0
        self.steps += 2
        if end - first > self.leaf_size:
            self.descend(query, found, 2 * node + 1, first, half)
            return self.descend(query, found, 2 * node + 2, half, end)
        self.steps += end - first
        for place in range(first, end):
            if meets(query, self.box(place)):
                (<Hit *> found.push()).box = self.number(place)
        return 0

    cdef int collect(
        self, const Bounds *query, const int64_t *period, Py_ssize_t label, Table found
    ) except -1:
        """Append a hit for every box, or periodic image of one, that meets the query."""
        if self.count == 0 or is_empty(query):
            return 0
        if not self.is_sorted and self.steps > SORTING_STEPS * self.count:
            self.make_nodes(True)
        cdef const Bounds *hull = <Bounds *> &self.nodes[0, 0, 0]
        cdef Bounds images, moved
        cdef int64_t i, j, k
        cdef int64_t shift[3]
        cdef Py_ssize_t row, known
        cdef Hit *hit
        cdef int axis
        for axis in range(3):
            images.lo[axis] = images.hi[axis] = 0
            if period[axis]:
                images.lo[axis] = -floor_div(hull.hi[axis] - query.lo[axis], period[axis])
                images.hi[axis] = floor_div(query.hi[axis] - hull.lo[axis], period[axis])
        for k in range(images.lo[2], images.hi[2] + 1):
            for j in range(images.lo[1], images.hi[1] + 1):
                for i in range(images.lo[0], images.hi[0] + 1):
                    shift[0], shift[1], shift[2] = i * period[0], j * period[1], k * period[2]
                    for axis in range(3):
                        moved.lo[axis] = query.lo[axis] - shift[axis]
                        moved.hi[axis] = query.hi[axis] - shift[axis]
                    known = found.size
                    self.descend(&moved, found, 0, 0, self.count)
                    if self.is_sorted and self.count > FEW_BOXES and found.size > known + 1:
                        qsort(
                            <Hit *> found.data + known, found.size - known, sizeof(Hit),
                            compare_hits,
                        )
                    for row in range(known, found.size):
                        hit = <Hit *> found.data + row
                        hit.query = label
                        for axis in range(3):
                            hit.shift[axis] = shift[axis]
                            hit.overlap.lo[axis] = shift[axis] + max(
                                moved.lo[axis], self.boxes[hit.box, 0, axis]
                            )
                            hit.overlap.hi[axis] = shift[axis] + min(
                                moved.hi[axis], self.boxes[hit.box, 1, axis]
                            )
        return 0

    def overlaps(self, const int64_t[:, :, ::1] queries, const int64_t[::1] period):
        """Rows of (query, box, shift, lo, hi): where each query meets a shifted box."""
        cdef Table found = Table(sizeof(Hit) // sizeof(int64_t))
        cdef Py_ssize_t query
        for query in range(queries.shape[0]):
            self.collect(<const Bounds *> &queries[query, 0, 0], &period[0], query, found)
        return found.to_array()

    def uncovered(
        self, const int64_t[:, :, ::1] queries, const int64_t[::1] period, bint earlier_only
    ):
        """Rows of (query, lo, hi): disjoint pieces of each query that no box covers.

        With `earlier_only`, query n is compared with the boxes before box n alone.
        """
        cdef Table pieces = Table(7), pending = Table(6)
        cdef Table found = Table(sizeof(Hit) // sizeof(int64_t))
        cdef Py_ssize_t query
        cdef Bounds piece
        cdef const Bounds *cover
        cdef int64_t *row
        for query in range(queries.shape[0]):
            piece = (<const Bounds *> &queries[query, 0, 0])[0]
            if not is_empty(&piece):
                (<Bounds *> pending.push())[0] = piece
            while pending.size:
                pending.size -= 1
                piece = (<Bounds *> pending.data)[pending.size]
                found.size = 0
                self.collect(&piece, &period[0], query, found)
                cover = largest_overlap(found, query if earlier_only else self.count)
                if cover == NULL:
                    row = pieces.push()
                    row[0] = query
                    (<Bounds *> (row + 1))[0] = piece
                else:
                    push_remainder(pending, piece, cover)
        return pieces.to_array()


cdef const Bounds *largest_overlap(Table found, Py_ssize_t box_limit) noexcept:
    cdef const Bounds *largest = NULL
    cdef const Hit *hit
    cdef Py_ssize_t row
    for row in range(found.size):
        hit = <Hit *> found.data + row
        if hit.box < box_limit and (largest == NULL or volume(&hit.overlap) > volume(largest)):
            largest = &hit.overlap
    return largest
