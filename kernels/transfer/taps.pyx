"""Sorts the patches of flux taps by fab and axis."""

from libc.stdint cimport int64_t

import numpy as np


def tabulate_taps(
    const int64_t[:, ::1] fabs, const int64_t[::1] rows, const int64_t[::1] axes,
    const int64_t[:, ::1] patches, int dim,
):
    """The `table` and the `starts` of FluxTaps, or None unless each patch is a layer of its fab.

    Patch n lies on the faces along axes[n] of fabs[rows[n]]. Both tables hold struct Region.
    """
    cdef Py_ssize_t n, key, count = patches.shape[0]
    cdef int axis
    cdef int64_t lo, size
    table, starts = np.empty((count, 9), np.int64), np.zeros(3 * fabs.shape[0] + 2, np.int64)
    cdef int64_t[:, ::1] entries = table
    cdef int64_t[::1] places = starts
    cdef int64_t *entry
    for n in range(count):
        if not (0 <= rows[n] < fabs.shape[0] and 0 <= axes[n] < dim):
            return None
        for axis in range(3):
            lo, size = patches[n, 8 + axis] - fabs[rows[n], 8 + axis], patches[n, 5 + axis]
            if lo < 0 or size < 1 or lo + size > fabs[rows[n], 5 + axis] + (axis == axes[n]):
                return None
        if patches[n, 5 + axes[n]] != 1:
            return None
        places[3 * rows[n] + axes[n] + 2] += 1
    for key in range(1, places.shape[0]):
        places[key] += places[key - 1]
    for n in range(count):
        key = 3 * rows[n] + axes[n] + 1
        entry = &entries[places[key], 0]
        places[key] += 1
        entry[0], entry[1], entry[8] = rows[n], axes[n], patches[n, 0]
        for axis in range(3):
            entry[2 + axis], entry[5 + axis] = patches[n, 8 + axis], patches[n, 5 + axis]
    return table, starts[: places.shape[0] - 1]
