"""Cuts a sequence of weights into runs whose largest total is least."""

from libc.stdint cimport int64_t

import numpy as np


cdef bint fits(const double[::1] weights, double limit, int64_t[::1] owners, int64_t n_runs):
    """Fill each run up to the limit, leaving an item for each later run while that can be."""
    cdef int64_t item, run = 0, count = weights.shape[0]
    cdef double load = 0
    for item in range(count):
        if item and (load + weights[item] > limit or count - item < n_runs - run):
            run, load = run + 1, 0
        load += weights[item]
        owners[item] = run
    return run < n_runs


def cut_chain(const double[::1] weights, int64_t n_runs):
    """The run of each item."""
    owners = np.zeros(weights.shape[0], dtype=np.int64)
    cdef double heaviest = np.max(weights, initial=0)
    cdef double low = max(np.sum(weights) / n_runs, heaviest), high = 1.000001 * (low + heaviest)
    cdef double middle
    while high - low > 1e-9 * high:
        middle = (low + high) / 2
        if fits(weights, middle, owners, n_runs):
            high = middle
        else:
            low = middle
    fits(weights, high, owners, n_runs)
    return owners


def cut_at_fractions(const double[::1] weights, fractions):
    """For each of the rising fractions of the total, the nearest place between two items."""
    cdef Py_ssize_t item = 0
    cdef double total = np.sum(weights), passed = 0, share
    places = []
    for fraction in fractions:
        share = fraction * total
        while item < weights.shape[0] and passed + weights[item] / 2 < share:
            passed += weights[item]
            item += 1
        places.append(item)
    return places
