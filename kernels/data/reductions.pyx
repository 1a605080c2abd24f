"""Reductions over regions of a buffer, whose results do not depend on the order of the points."""

from cython.parallel cimport prange
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from rows cimport REGION_SHAPE, Blocks, Walk, blocks_of, next_row, walk_of
from windows cimport Region, offset

import numpy as np


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef void widen_extremes(
    Walk walk, const Region *regions, const double *data, int64_t components, int64_t component,
    double *found,
) noexcept nogil:
    cdef int64_t i, first
    cdef double smallest = INFINITY, largest = -INFINITY
    cdef bint has_nan = False
    while next_row(&walk):
        first = offset(&regions[walk.block].window, components, component, walk.j, walk.k)
        for i in range(first, first + regions[walk.block].n[0]):
            smallest = min(smallest, data[i])
            largest = max(largest, data[i])
            has_nan |= data[i] != data[i]
        if walk.row + 1 == walk.end:
            # Adding zero turns -0 into 0; which of them came first depends on the layout.
            found[2 * walk.block] = NAN if has_nan else smallest + 0.0
            found[2 * walk.block + 1] = NAN if has_nan else largest + 0.0
            smallest, largest, has_nan = INFINITY, -INFINITY, False


def extremes(
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int64_t component,
    int threads=1,
):
    """The (minimum, maximum) of each region; both are NaN if it holds one."""
    if not regions.shape[0]:
        return np.empty((0, 2))
    cdef Blocks blocks = blocks_of(regions, REGION_SHAPE, threads)
    parts = np.full((blocks.threads, regions.shape[0], 2), (INFINITY, -INFINITY))
    cdef double[:, :, ::1] found = parts
    cdef int thread
    for thread in prange(blocks.threads, nogil=True, num_threads=blocks.threads):
        widen_extremes(
            walk_of(blocks, thread), <const Region *> &regions[0, 0], &data[0], components,
            component, &found[thread, 0, 0],
        )
    for part in parts[1:]:
        np.minimum(parts[0, :, 0], part[:, 0], out=parts[0, :, 0])
        np.maximum(parts[0, :, 1], part[:, 1], out=parts[0, :, 1])
    return parts[0]


cdef uint64_t faults_in(
    Walk walk, const Region *regions, const double *data, int64_t components
) noexcept nogil:
    cdef int64_t c, i, first
    cdef uint64_t found = 0
    while next_row(&walk):
        for c in range(components):
            first = offset(&regions[walk.block].window, components, c, walk.j, walk.k)
            for i in range(first, first + regions[walk.block].n[0]):
                found |= bits_of(data[i] - data[i])  # 0, or NaN
    return found


def all_finite(
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int threads=1
):
    if not regions.shape[0]:
        return True
    cdef Blocks blocks = blocks_of(regions, REGION_SHAPE, threads)
    cdef uint64_t found = 0
    cdef int thread
    for thread in prange(blocks.threads, nogil=True, num_threads=blocks.threads):
        found |= faults_in(
            walk_of(blocks, thread), <const Region *> &regions[0, 0], &data[0], components
        )
    return not found


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x += 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


def checksum(
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, uint64_t seed
):
    """The sum modulo 2**64 of a hash of each value with its index and component."""
    cdef const Region *region
    cdef int64_t row, c, i, j, k, first
    cdef uint64_t line, total = 0
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            for c in range(components):
                for k in range(region.n[2]):
                    for j in range(region.n[1]):
                        line = mix(mix(mix(mix(seed) + c) + region.lo[2] + k) + region.lo[1] + j)
                        first = offset(&region.window, components, c, j, k)
                        for i in range(region.n[0]):
                            total += mix(mix(line + region.lo[0] + i) ^ bits_of(data[first + i]))
    return total
