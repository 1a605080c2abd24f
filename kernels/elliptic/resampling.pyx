"""Weighted sums of one array's points, with weights that are a product over the axes."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from windows cimport Region, offset

import numpy as np

cdef struct Taps:
    int64_t count
    const int64_t *places
    const double *weights


cdef inline void sum_along_row(
    int64_t count, Taps x, int64_t n, const double *line, double *target, bint add
) noexcept nogil:
    cdef int64_t i, tap
    cdef double total
    for i in range(n):
        total = x.weights[count * i] * line[x.places[count * i]]
        for tap in range(count * i + 1, count * (i + 1)):
            total += x.weights[tap] * line[x.places[tap]]
        target[i] = target[i] + total if add else total


cdef inline void sum_rows(
    const Region *origin, const double *source, Taps y, Taps z, double *line
) noexcept nogil:
    """Into `line`, the weighted sum of the source's rows that the first taps name."""
    cdef const double *rows[4]
    cdef double weights[4]
    cdef int64_t i, tap, j, k, count = y.count * z.count
    if count == 4:  # the commonest case takes one pass
        for tap in range(4):
            j, k = tap & (y.count - 1), tap >> (y.count >> 1)  # y has 1, 2 or 4 taps
            rows[tap] = source + offset(&origin.window, 1, 0, y.places[j], z.places[k])
            weights[tap] = y.weights[j] * z.weights[k]
        for i in range(origin.n[0]):
            line[i] = (weights[0] * rows[0][i] + weights[1] * rows[1][i]) + (
                weights[2] * rows[2][i] + weights[3] * rows[3][i]
            )
        return
    for i in range(origin.n[0]):
        line[i] = 0
    for k in range(z.count):
        for j in range(y.count):
            rows[0] = source + offset(&origin.window, 1, 0, y.places[j], z.places[k])
            weights[0] = y.weights[j] * z.weights[k]
            for i in range(origin.n[0]):
                line[i] += weights[0] * rows[0][i]


cdef void resample_region(
    Region to, double *target, Region origin, const double *source, Taps x, Taps y, Taps z,
    double *line, bint add,
) noexcept nogil:
    cdef int64_t j, k
    cdef double *result
    for k in range(to.n[2]):
        for j in range(to.n[1]):
            sum_rows(&origin, source, from_row(y, j), from_row(z, k), line)
            result = target + offset(&to.window, 1, 0, j, k)
            if x.count == 2:  # a constant count unrolls the commonest case
                sum_along_row(2, x, to.n[0], line, result, add)
            else:
                sum_along_row(x.count, x, to.n[0], line, result, add)


cdef inline Taps from_row(Taps taps, int64_t row) noexcept nogil:
    return Taps(taps.count, taps.places + row * taps.count, taps.weights + row * taps.count)


cdef Taps taps_of(const int64_t[:, ::1] places, const double[:, ::1] weights):
    return Taps(places.shape[1], &places[0, 0], &weights[0, 0])


def resample(
    const int64_t[:, ::1] targets, double[::1] target, const int64_t[:, ::1] sources,
    const double[::1] source, const int64_t[:, ::1] starts, taps, bint add, int threads,
):
    """Set each target region, or add to it, from its source region.

    taps[axis] is (places, weights), each [point, tap]. The points of region n begin at
    starts[n, axis], and places count from the corner of the source region.
    """
    if not targets.shape[0]:
        return
    cdef Taps x = taps_of(taps[0][0], taps[0][1])
    cdef Taps y = taps_of(taps[1][0], taps[1][1])
    cdef Taps z = taps_of(taps[2][0], taps[2][1])
    cdef int64_t n, share, longest = 0
    for n in range(sources.shape[0]):
        longest = max(longest, (<const Region *> &sources[n, 0]).n[0])
    cdef double[:, ::1] lines = np.empty((threads, longest + 16))
    for share in prange(threads, nogil=True, num_threads=threads):
        for n in range(
            targets.shape[0] * share // threads, targets.shape[0] * (share + 1) // threads
        ):
            resample_region(
                (<const Region *> &targets[n, 0])[0], &target[0],
                (<const Region *> &sources[n, 0])[0], &source[0], from_row(x, starts[n, 0]),
                from_row(y, starts[n, 1]), from_row(z, starts[n, 2]), &lines[share, 0], add,
            )
