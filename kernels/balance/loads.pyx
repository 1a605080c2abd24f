"""What ranks hold."""

from libc.stdint cimport int64_t

import numpy as np

ctypedef fused Rank:
    int
    int64_t


def largest_load(const double[::1] weights, const Rank[:] owners, Py_ssize_t n_ranks):
    cdef double[::1] loads = np.zeros(n_ranks)
    cdef double largest = 0
    cdef Py_ssize_t n
    for n in range(weights.shape[0]):
        loads[owners[n]] += weights[n]
    for n in range(n_ranks):
        largest = max(largest, loads[n])
    return largest


def main_holders(
    Py_ssize_t count, const int64_t[:] boxes, const int64_t[:] holders,
    const int64_t[:, :, :] pieces, Py_ssize_t n_ranks,
):
    """For each box, the rank that has most of its cells, or -1 if none has any.

    Piece n lies in boxes[n], which are in order, and on rank holders[n].
    """
    result = np.full(count, -1, dtype=np.int64)
    cdef int64_t[::1] main = result
    cdef double[::1] held = np.zeros(n_ranks)
    cdef Py_ssize_t n, earlier, first = 0
    cdef double cells
    cdef int axis
    for n in range(boxes.shape[0]):
        if boxes[n] != boxes[first]:
            for earlier in range(first, n):
                held[holders[earlier]] = 0
            first = n
        cells = 1
        for axis in range(3):
            cells *= pieces[n, 1, axis] - pieces[n, 0, axis] + 1
        held[holders[n]] += cells
        if n == first or held[holders[n]] > held[main[boxes[n]]]:
            main[boxes[n]] = holders[n]
    return result
