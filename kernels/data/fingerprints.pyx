"""Tells whether a fab's valid cells or its ghost cells have changed, at the speed of memory."""

from libc.stdint cimport int64_t, uint64_t

from windows cimport Region, offset

cdef uint64_t ODD = 0x9E3779B97F4A7C15


cdef inline uint64_t with_run(uint64_t mark, const uint64_t *bits, int64_t count) noexcept nogil:
    """Each value counts with a weight of its own, so that an exchange of two shows."""
    cdef uint64_t total = 0
    cdef int64_t i
    for i in range(count):
        total += (bits[i] ^ (bits[i] >> 29)) * <uint64_t> (2 * i + 1)
    return (mark ^ (mark >> 32)) * ODD + total


def fingerprints(
    const int64_t[:, ::1] valid, const double[::1] data, int64_t components, int64_t first,
    int64_t ghosts, int dim, uint64_t[:, :, ::1] marks,
):
    """Set marks[region, component - first] to hashes of the valid cells and of the ghost cells."""
    cdef const Region *region
    cdef const uint64_t *line
    cdef int64_t row, c, j, k, gy = ghosts * (dim > 1), gz = ghosts * (dim > 2)
    cdef uint64_t inside, outside
    with nogil:
        for row in range(valid.shape[0]):
            region = <const Region *> &valid[row, 0]
            for c in range(marks.shape[1]):
                inside = outside = 1
                for k in range(-gz, region.n[2] + gz):
                    for j in range(-gy, region.n[1] + gy):
                        line = <const uint64_t *> &data[
                            offset(&region.window, components, first + c, j, k)
                        ]
                        outside = with_run(outside, line - ghosts, ghosts)
                        outside = with_run(outside, line + region.n[0], ghosts)
                        if 0 <= j < region.n[1] and 0 <= k < region.n[2]:
                            inside = with_run(inside, line, region.n[0])
                        else:
                            outside = with_run(outside, line, region.n[0])
                marks[row, c, 0], marks[row, c, 1] = inside, outside
