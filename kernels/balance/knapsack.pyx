"""The knapsack balancing of Rendleman et al. (2000)."""

from libc.stdint cimport int64_t

import numpy as np

# Swapping stops this close to perfect balance, where thousands of ranks would swap for long.
cdef double GOOD_ENOUGH = 1e-4
cdef int64_t NOTHING = -1


cdef class Ranks:
    """The ranks' loads, and for each rank a linked list of its boxes."""

    cdef const double[::1] weights
    cdef double[::1] load
    cdef int64_t[::1] by_load, first_box, next_box, owners
    cdef Py_ssize_t count

    def __init__(self, const double[::1] weights, Py_ssize_t count):
        self.weights = weights
        self.count = count
        self.load = np.zeros(count)
        self.by_load = np.arange(count, dtype=np.int64)
        self.first_box = np.full(count, NOTHING, dtype=np.int64)
        self.next_box = np.empty(weights.shape[0], dtype=np.int64)
        self.owners = np.empty(weights.shape[0], dtype=np.int64)

    cdef void give(self, int64_t rank, int64_t box) noexcept:
        self.next_box[box] = self.first_box[rank]
        self.first_box[rank] = box
        self.owners[box] = rank
        self.load[rank] += self.weights[box]

    cdef void move(self, int64_t box, int64_t rank) noexcept:
        cdef int64_t *link = &self.first_box[self.owners[box]]
        while link[0] != box:
            link = &self.next_box[link[0]]
        link[0] = self.next_box[box]
        self.load[self.owners[box]] -= self.weights[box]
        self.give(rank, box)

    cdef void deal(self, const int64_t[::1] boxes) noexcept:
        """Give each box to the least loaded rank, with `by_load` as a heap."""
        cdef Py_ssize_t i, parent, child
        cdef int64_t[::1] heap = self.by_load
        for i in range(boxes.shape[0]):
            self.give(heap[0], boxes[i])
            parent = 0
            while 2 * parent + 1 < self.count:
                child = 2 * parent + 1
                if child + 1 < self.count and self.lighter(heap[child + 1], heap[child]):
                    child += 1
                if not self.lighter(heap[child], heap[parent]):
                    break
                heap[parent], heap[child] = heap[child], heap[parent]
                parent = child

    cdef inline bint lighter(self, int64_t a, int64_t b) noexcept:
        return self.load[a] < self.load[b] or (self.load[a] == self.load[b] and a < b)

    cdef bint swap(self, int64_t heavy, int64_t light) noexcept:
        """Make the exchange of boxes that best evens out two ranks, if any helps."""
        cdef double gap = self.load[heavy] - self.load[light]
        cdef double moved, gain, best_gain = 1e-12 * self.load[heavy]
        cdef int64_t theirs, best_ours = NOTHING, best_theirs = NOTHING
        cdef int64_t ours = self.first_box[heavy]
        while ours != NOTHING:
            theirs = self.first_box[light]
            while True:
                moved = self.weights[ours] - (0 if theirs == NOTHING else self.weights[theirs])
                gain = min(moved, gap - moved)
                if gain > best_gain:
                    best_gain, best_ours, best_theirs = gain, ours, theirs
                if theirs == NOTHING:
                    break
                theirs = self.next_box[theirs]
            ours = self.next_box[ours]
        if best_ours == NOTHING:
            return False
        self.move(best_ours, light)
        if best_theirs != NOTHING:
            self.move(best_theirs, heavy)
        return True

    cdef void restore_order(self) noexcept:
        cdef Py_ssize_t i, j
        cdef int64_t rank
        for i in range(1, self.count):
            rank, j = self.by_load[i], i
            while j and self.lighter(rank, self.by_load[j - 1]):
                self.by_load[j] = self.by_load[j - 1]
                j -= 1
            self.by_load[j] = rank

    cdef void improve(self, double slack) noexcept:
        """Swap boxes off the most loaded rank, with `by_load` sorted, for as long as it helps."""
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.count):
            total += self.load[i]
        while self.load[self.by_load[self.count - 1]] > (1 + slack) * total / self.count:
            for i in range(self.count - 1):
                if self.swap(self.by_load[self.count - 1], self.by_load[i]):
                    break
            else:
                return
            self.restore_order()


def knapsack(const double[::1] weights, Py_ssize_t n_ranks):
    """The owner of each box: heaviest first to the least loaded rank, then swaps."""
    if n_ranks == 1:
        return np.zeros(weights.shape[0], dtype=np.int64)
    cdef Ranks ranks = Ranks(weights, n_ranks)
    ranks.deal(np.argsort(np.negative(weights), kind="stable"))
    ranks.by_load = np.argsort(ranks.load, kind="stable")
    ranks.improve(GOOD_ENOUGH)
    return np.asarray(ranks.owners)


def even_out(
    const double[::1] weights, const int64_t[::1] owners, Py_ssize_t n_ranks, double slack
):
    """New owners, after swaps that bring the largest load within that fraction of the mean."""
    cdef Ranks ranks = Ranks(weights, n_ranks)
    cdef Py_ssize_t box
    for box in range(weights.shape[0]):
        ranks.give(owners[box], box)
    ranks.restore_order()
    ranks.improve(slack)
    return np.asarray(ranks.owners)
