"""Sums without round-off, which therefore do not depend on the order of the terms.

Mantissas are added as integers, in one bin per sign and exponent (Neal 2015), and a second bin
counts the first one's overflows. Vector code first reduces most batches of terms to two.
"""

from cython.parallel cimport prange
from libc.math cimport fabs, frexp, ldexp
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from rows cimport REGION_SHAPE, Blocks, Walk, blocks_of, next_row, walk_of
from simd cimport LANES, lane, load, splat, vabs, vec, vmax
from windows cimport Region, offset, prefetch

import numpy as np

cdef enum:
    EXPONENTS = 2047
    PLACES = 4096
    DIGITS = 272  # the bytes of a sum: a bit per exponent, and 128 more
    BATCH = 256
    HEADROOM = 9  # bits, in which the sum of a batch can grow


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


cdef inline double sum_of_lanes(vec x) noexcept nogil:
    cdef double total = 0
    cdef int n
    for n in range(LANES):
        total += lane(&x, n)
    return total


cdef inline double largest_size(const double *terms) noexcept nogil:
    cdef vec even = splat(0), odd = splat(0)
    cdef double largest = 0
    cdef int i
    for i in range(BATCH // LANES // 2):
        even = vmax(even, vabs(load(terms + 2 * i * LANES)))
        odd = vmax(odd, vabs(load(terms + (2 * i + 1) * LANES)))
    even = vmax(even, odd)
    for i in range(LANES):
        largest = max(largest, lane(&even, i))
    return largest


cdef bint add_at_once(uint64_t *bins, double *not_finite, const double *terms) noexcept nogil:
    """Unless the sizes of the batch's terms are extreme, or too far apart.

    Adding a large power of two and taking it away rounds a term to a coarse grid, on which sums
    are exact. What that leaves of the term is rounded to a finer grid, and should then be gone.
    """
    cdef double largest = max(largest_size(terms), 1e-250)
    cdef int exponent, i
    if not largest < 1e300:
        return False
    frexp(largest, &exponent)
    cdef vec coarse = splat(ldexp(1, exponent + HEADROOM))
    cdef vec fine = coarse * splat(ldexp(1, HEADROOM - 53))
    cdef vec term, part, high = splat(0), low = splat(0), lost = splat(0)
    for i in range(BATCH // LANES):
        term = load(terms + i * LANES)
        part = (coarse + term) - coarse
        high, term = high + part, term - part
        part = (fine + term) - fine
        low, lost = low + part, lost + vabs(term - part)
    if sum_of_lanes(lost) != 0:  # or a NaN
        return False
    accumulate(bins, not_finite, sum_of_lanes(high))
    accumulate(bins, not_finite, sum_of_lanes(low))
    return True


cdef void add_batch(uint64_t *bins, double *not_finite, const double *terms) noexcept nogil:
    cdef int i
    if not add_at_once(bins, not_finite, terms):
        for i in range(BATCH):
            accumulate(bins, not_finite, terms[i])


cdef double sum_rows(
    Walk walk, const Region *regions, const double *data, int64_t components, int64_t component,
    int power, const double *factors, uint64_t *bins,
) noexcept nogil:
    """Add the finite terms to the bins, and give the sum of the others."""
    cdef double terms[BATCH]
    cdef int64_t i, at, end, count, held = 0
    cdef double not_finite = 0
    while next_row(&walk):
        at = offset(&regions[walk.block].window, components, component, walk.j, walk.k)
        end = at + walk.n[0]
        while at < end:
            count = min(end - at, BATCH - held)
            for i in range(0, count, 8):
                prefetch(data + at + i + 2 * BATCH)
            if factors:
                for i in range(count):
                    terms[held + i] = data[at + i] * factors[at + i]
            elif power == 2:
                for i in range(count):
                    terms[held + i] = data[at + i] * data[at + i]
            else:
                for i in range(count):
                    terms[held + i] = fabs(data[at + i]) if power else data[at + i]
            at, held = at + count, (held + count) % BATCH
            if not held:
                add_batch(bins, &not_finite, terms)
    for i in range(held):
        accumulate(bins, &not_finite, terms[i])
    return not_finite


def exact_sum(
    const int64_t[:, ::1] regions, const double[::1] data, int64_t components, int64_t component,
    int power, const double[::1] factors=None, int threads=1,
):
    """The sum of x (power 0), |x| (1) or x² (2), as (finite part * 2**1074, other part).

    `factors`, laid out like the data, multiply x in place of a power.
    """
    if not regions.shape[0] or not data.shape[0]:
        return 0, 0.0
    cdef Blocks blocks = blocks_of(regions, REGION_SHAPE, threads)
    cdef uint64_t[:, ::1] bins = np.zeros((blocks.threads, 2 * PLACES), dtype=np.uint64)
    cdef const double *given = &factors[0] if factors is not None else NULL
    cdef double not_finite = 0
    cdef int thread
    for thread in prange(blocks.threads, nogil=True, num_threads=blocks.threads):
        not_finite += sum_rows(
            walk_of(blocks, thread), <const Region *> &regions[0, 0], &data[0], components,
            component, power, given, &bins[thread, 0],
        )
    units = 0
    for thread in range(blocks.threads):
        units += units_in(&bins[thread, 0]) - units_in(&bins[thread, EXPONENTS + 1])
    return units, not_finite
