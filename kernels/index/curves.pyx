"""Morton's and Hilbert's curves, between cells[n, axis] and places.

Hilbert's is by the method of Skilling (2004): undo each level's turns, then decode a Gray code.
Cells go in batches, with the batch as the inner loop, which the compiler vectorises.
"""

from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    BATCH = 128

ctypedef int64_t Column[BATCH]


cdef inline void turn(Column *x, int axis, int bit) noexcept nogil:
    """Below `bit`: mirror axis 0 where `axis` has the bit set, and elsewhere swap the two."""
    cdef int64_t lower = (<int64_t> 1 << bit) - 1, is_set, swapped
    cdef int n
    if axis == 0:
        for n in range(BATCH):
            x[0][n] ^= lower & -bit_of(x[0][n], bit)
        return
    for n in range(BATCH):
        is_set = -bit_of(x[axis][n], bit)
        swapped = (x[0][n] ^ x[axis][n]) & lower & ~is_set
        x[0][n] ^= (lower & is_set) | swapped
        x[axis][n] ^= swapped


cdef inline int64_t bit_of(int64_t value, int bit) noexcept nogil:
    return <unsigned long long> value >> bit & 1


def places_of(const int64_t[:, :] cells, int depth, bint is_hilbert):
    result = np.empty(cells.shape[0], dtype=np.int64)
    cdef int64_t[::1] places = result
    cdef Column x[3]
    cdef Column code
    cdef Py_ssize_t batch, first, count, n
    cdef int dim = cells.shape[1], axis, bit
    with nogil:
        for batch in range((cells.shape[0] + BATCH - 1) // BATCH):
            first = batch * BATCH
            count = min(<Py_ssize_t> BATCH, cells.shape[0] - first)
            for n in range(BATCH):
                code[n] = 0
                for axis in range(dim):
                    x[axis][n] = cells[first + n, axis] if n < count else 0
            for bit in range(depth - 1, -1, -1):
                for axis in range(dim):
                    if is_hilbert:
                        turn(x, axis, bit)
                    for n in range(BATCH):
                        code[n] = code[n] << 1 | bit_of(x[axis][n], bit)
            for n in range(count):
                if is_hilbert:
                    for bit in range(6):
                        code[n] ^= code[n] >> (1 << bit)
                places[first + n] = code[n]
    return result


def hilbert_cells(const int64_t[:] places, int depth, int dim):
    """The cells as [axis, n]."""
    result = np.empty((dim, places.shape[0]), dtype=np.int64)
    cdef int64_t[:, ::1] cells = result
    cdef Column x[3]
    cdef Column code
    cdef Py_ssize_t batch, first, count, n
    cdef int axis, bit
    with nogil:
        for batch in range((places.shape[0] + BATCH - 1) // BATCH):
            first = batch * BATCH
            count = min(<Py_ssize_t> BATCH, places.shape[0] - first)
            for n in range(BATCH):
                code[n] = places[first + n] ^ places[first + n] >> 1 if n < count else 0
                x[0][n] = x[1][n] = x[2][n] = 0
            for bit in range(depth):
                for axis in range(dim - 1, -1, -1):
                    for n in range(BATCH):
                        x[axis][n] |= bit_of(code[n], dim * bit + dim - 1 - axis) << bit
                    turn(x, axis, bit)
            for axis in range(dim):
                for n in range(count):
                    cells[axis, first + n] = x[axis][n]
    return result
