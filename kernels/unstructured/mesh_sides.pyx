"""Works on the faces and edges of elements. A set of one element's is the bits of an integer."""

from libc.stdint cimport int64_t

import numpy as np


def listed(
    const int64_t[:, ::1] corners,
    const int64_t[::1] rows,
    const int64_t[::1] bits,
    const int64_t[:, ::1] sides,
):
    """For each bit n of bits[i] that is set: rows[i], n, and that element's nodes at sides[n]."""
    cdef Py_ssize_t item, side, column, count = 0
    for item in range(rows.shape[0]):
        for side in range(sides.shape[0]):
            count += bits[item] >> side & 1
    results = tuple(np.empty(shape, np.int64) for shape in (count, count, (count, sides.shape[1])))
    cdef int64_t[::1] elements = results[0], numbers = results[1]
    cdef int64_t[:, ::1] members = results[2]
    count = 0
    with nogil:
        for item in range(rows.shape[0]):
            for side in range(sides.shape[0]):
                if bits[item] >> side & 1:
                    elements[count], numbers[count] = rows[item], side
                    for column in range(sides.shape[1]):
                        members[count, column] = corners[rows[item], sides[side, column]]
                    count += 1
    return results


def reaching(
    const int64_t[:, ::1] corners,
    const int64_t[::1] rows,
    const int64_t[::1] values,
    const int64_t[::1] least,
    const int64_t[::1] sides_within,
):
    """For each of the rows, the sides at all of whose nodes the values reach least[row].

    `sides_within` gives the set of sides for each set of corners.
    """
    result = np.empty(rows.shape[0], dtype=np.int64)
    cdef int64_t[::1] bits = result
    cdef Py_ssize_t item, column, chosen
    with nogil:
        for item in range(rows.shape[0]):
            chosen = 0
            for column in range(corners.shape[1]):
                chosen |= (values[corners[rows[item], column]] >= least[rows[item]]) << column
            bits[item] = sides_within[chosen]
    return result


cdef inline bint holds_all(const int64_t *a, const int64_t *b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef bint is_held
    for i in range(size):
        is_held = False
        for j in range(size):
            is_held |= a[j] == b[i]
        if not is_held:
            return False
    return True


def number_sides(
    const int64_t[:, ::1] corners,
    const int64_t[:, ::1] sides,
    const int64_t[::1] valences,
    int64_t[:, :] numbers,
):
    """Set numbers[element, side] alike where the nodes are, in the order of first appearance.

    Gives each number's first element, and its nodes. A side is chained to its node of least
    valence: that keeps the chains short, and near in memory, as a hash table's slots are not.
    """
    cdef Py_ssize_t size = sides.shape[1], most = corners.shape[0] * sides.shape[0]
    results = np.empty(most, np.int64), np.empty((most, size), np.int64)
    cdef int64_t[::1] elements = results[0], earlier = np.empty(most, np.int64)
    cdef int64_t[::1] latest = np.full(valences.shape[0], -1, np.int64)
    cdef int64_t[:, ::1] members = results[1]
    cdef int64_t *nodes
    cdef int64_t element, side, column, node, anchor, number, count = 0
    with nogil:
        for element in range(corners.shape[0]):
            for side in range(sides.shape[0]):
                nodes, anchor = &members[count, 0], corners[element, sides[side, 0]]
                for column in range(size):
                    nodes[column] = node = corners[element, sides[side, column]]
                    if valences[node] - (node > anchor) < valences[anchor]:
                        anchor = node
                number = latest[anchor]
                while number >= 0 and not holds_all(&members[number, 0], nodes, size):
                    number = earlier[number]
                if number < 0:
                    number, elements[count], earlier[count] = count, element, latest[anchor]
                    latest[anchor] = count
                    count += 1
                numbers[element, side] = number
    return results[0][:count], results[1][:count]
