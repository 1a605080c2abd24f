"""Makes and matches the keys, of two words each, that name a mesh's nodes, edges and faces."""

from libc.stdint cimport int64_t, uint64_t

import numpy as np


cdef extern from *:
    void __builtin_prefetch(const void *) noexcept nogil


cdef enum:
    AHEAD = 16  # how many keys ahead a slot is fetched, since a large table misses the cache


cdef inline uint64_t mixed(uint64_t word) noexcept nogil:
    """The finaliser of SplitMix64: one-to-one, and each bit affects all the others."""
    word += 0x9E3779B97F4A7C15ULL
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ word >> 27) * 0x94D049BB133111EBULL
    return word ^ word >> 31


def first_keys(Py_ssize_t count):
    """The keys of the first mesh's nodes: their number, and its hash."""
    result = np.empty((count, 2), dtype=np.int64)
    cdef int64_t[:, ::1] keys = result
    cdef Py_ssize_t node
    for node in range(count):
        keys[node, 0] = node
        keys[node, 1] = <int64_t> mixed(node)
    return result


def joint_keys(const int64_t[:, ::1] keys, const int64_t[:, ::1] members, const int64_t[:] levels):
    """A key for each row of nodes, whatever their order: the level plus one, then 122 hashed bits.

    Keys thus sort by age.
    """
    result = np.empty((members.shape[0], 2), dtype=np.int64)
    cdef int64_t[:, ::1] joint = result
    cdef Py_ssize_t row, column
    cdef uint64_t first, second
    with nogil:
        for row in range(members.shape[0]):
            first = second = 0
            for column in range(members.shape[1]):
                first += <uint64_t> keys[members[row, column], 0]
                second += <uint64_t> keys[members[row, column], 1]
            first = mixed(first + mixed(second))
            joint[row, 0] = (levels[row] + 1) << 58 | <int64_t> (first >> 6)
            joint[row, 1] = <int64_t> mixed(second + first)
    return result


cdef inline uint64_t hashed(const int64_t[:, ::1] keys, Py_ssize_t row) noexcept nogil:
    return mixed(<uint64_t> keys[row, 0] + mixed(<uint64_t> keys[row, 1]))


cdef class KeyIndex:
    """A hash table over keys[row, word].

    `numbers` gives equal keys one number, in the order of first appearance, and `firsts` gives
    the first row of each number.
    """

    cdef const int64_t[:, ::1] keys
    cdef int64_t[::1] slots  # a row plus one, or 0
    cdef uint64_t mask
    cdef readonly object numbers, firsts

    def __init__(self, const int64_t[:, ::1] keys):
        cdef Py_ssize_t row, slot, count = keys.shape[0], distinct = 0, size = 2
        while 2 * size < 3 * count + 2:
            size *= 2
        self.keys, self.mask = keys, size - 1
        self.slots = np.zeros(size, dtype=np.int64)
        self.numbers, all_firsts = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
        cdef int64_t[::1] numbers = self.numbers, firsts = all_firsts
        with nogil:
            for row in range(count):
                slot = self.slot_of(keys, row)
                if self.slots[slot]:
                    numbers[row] = numbers[self.slots[slot] - 1]
                else:
                    self.slots[slot] = row + 1
                    numbers[row], firsts[distinct] = distinct, row
                    distinct += 1
        self.firsts = all_firsts[:distinct]

    cdef inline Py_ssize_t slot_of(self, const int64_t[:, ::1] keys, Py_ssize_t row) noexcept nogil:
        """The slot that holds the key, or the empty one where it belongs."""
        cdef uint64_t slot = hashed(keys, row) & self.mask
        cdef int64_t held
        if row + AHEAD < keys.shape[0]:
            __builtin_prefetch(&self.slots[hashed(keys, row + AHEAD) & self.mask])
            held = self.slots[hashed(keys, row + AHEAD // 2) & self.mask]
            if held:
                __builtin_prefetch(&self.keys[held - 1, 0])
        while self.slots[slot]:
            held = self.slots[slot] - 1
            if self.keys[held, 0] == keys[row, 0] and self.keys[held, 1] == keys[row, 1]:
                break
            slot = (slot + 1) & self.mask
        return slot

    def rows_in(self, const int64_t[:, ::1] others):
        """For each of the index's keys, a row of `others` that equals it, or -1."""
        result = np.full(len(self.firsts), -1, dtype=np.int64)
        cdef int64_t[::1] found = result, numbers = self.numbers
        cdef Py_ssize_t row, held
        if found.shape[0]:
            with nogil:
                for row in range(others.shape[0]):
                    held = self.slots[self.slot_of(others, row)]
                    if held:
                        found[numbers[held - 1]] = row
        return result[self.numbers]
