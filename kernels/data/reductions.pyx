"""Reductions over regions of a buffer, whose results do not depend on the order of the points."""

from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from windows cimport Region, offset

import numpy as np

cdef enum:
    EXPONENTS = 2047
    PLACES = 4096
    DIGITS = 272  # the bytes of a sum: a bit per exponent, and 128 more


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline void accumulate(uint64_t *bins, double *not_finite, double x) noexcept nogil:
    cdef uint64_t bits = bits_of(x), one = 1
    cdef uint64_t place = bits >> 52, exponent = place & EXPONENTS
    cdef uint64_t mantissa = (bits & ((one << 52) - 1)) | (<uint64_t> (exponent != 0) << 52)
    if exponent == EXPONENTS:
        not_finite[0] += x
        return
    bins[place] += mantissa
    if bins[place] < mantissa:
        bins[PLACES + place] += 1


cdef object units_in(const uint64_t *bins):
    """The sum of the bins of one sign, by adding them to a 128-bit window that slides upwards."""
    cdef uint8_t digits[DIGITS]
    # Subnormal numbers, in bin 0, have the unit of bin 1.
    cdef uint64_t low = bins[0], high = bins[PLACES]
    cdef int bit
    memset(digits, 0, DIGITS)
    for bit in range(8 * DIGITS):
        if bit + 1 < EXPONENTS:
            low += bins[bit + 1]
            high += bins[PLACES + bit + 1] + (low < bins[bit + 1])
        digits[bit >> 3] |= (low & 1) << (bit & 7)
        low, high = low >> 1 | high << 63, high >> 1
    return int.from_bytes(digits[:DIGITS], "little")


def exact_sum(
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int64_t component,
    int power, const double[::1] factors=None,
):
    """The sum of x (power 0), |x| (1) or x² (2), as (finite part * 2**1074, other part).

    `factors`, laid out like the data, multiply x in place of a power. Mantissas are added as
    integers, in one bin per sign and exponent (Neal 2015), and a second counts its overflows.
    """
    sums = np.zeros((2, PLACES), dtype=np.uint64)
    cdef uint64_t[:, ::1] view = sums
    cdef uint64_t *bins = &view[0, 0]
    cdef const Region *region
    cdef int64_t row, i, j, k, first, end
    cdef double not_finite = 0
    cdef bint has_factors = factors is not None
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            for k in range(region.n[2]):
                for j in range(region.n[1]):
                    first = offset(&region.window, components, component, j, k)
                    end = first + region.n[0]
                    if has_factors:
                        for i in range(first, end):
                            accumulate(bins, &not_finite, data[i] * factors[i])
                    elif power == 2:
                        for i in range(first, end):
                            accumulate(bins, &not_finite, data[i] * data[i])
                    else:
                        for i in range(first, end):
                            accumulate(bins, &not_finite, fabs(data[i]) if power else data[i])
    return units_in(bins) - units_in(bins + EXPONENTS + 1), not_finite


def extremes(
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int64_t component
):
    """The (minimum, maximum) of each region; both are NaN if it holds one."""
    result = np.empty((regions.shape[0], 2))
    cdef double[:, ::1] found = result
    cdef const Region *region
    cdef int64_t row, i, j, k, first
    cdef double smallest, largest
    cdef bint has_nan
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            smallest, largest, has_nan = INFINITY, -INFINITY, False
            for k in range(region.n[2]):
                for j in range(region.n[1]):
                    first = offset(&region.window, components, component, j, k)
                    for i in range(first, first + region.n[0]):
                        smallest = min(smallest, data[i])
                        largest = max(largest, data[i])
                        has_nan |= data[i] != data[i]
            # Adding zero turns -0 into 0; which of them came first depends on the layout.
            found[row, 0] = NAN if has_nan else smallest + 0.0
            found[row, 1] = NAN if has_nan else largest + 0.0
    return result


def all_finite(const int64_t[:, ::1] regions, const double[::1] data, int64_t components):
    cdef const Region *region
    cdef int64_t row, c, i, j, k, first
    cdef uint64_t found = 0
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            for c in range(components):
                for k in range(region.n[2]):
                    for j in range(region.n[1]):
                        first = offset(&region.window, components, c, j, k)
                        for i in range(first, first + region.n[0]):
                            found |= bits_of(data[i] - data[i])  # 0, or NaN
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
