# A bundle is LANES parallel lines of cells in a fab. Sweeps give each line a lane of their
# vectors, so that all directions run the same arithmetic.

from libc.stdint cimport int64_t

from simd cimport LANES, lane, load_halves, set_lane, store_halves, transpose_halves, vec

cdef enum:
    HALF = LANES // 2


cdef struct Bundle:
    int count  # lines in use; the other lanes repeat the last one
    int64_t offset[LANES]
    int64_t index[LANES][2]  # of each line, along the two other axes
    int64_t stride  # from cell to cell along a line
    bint in_halves  # whether each half of the lanes is contiguous in memory


cdef struct Lines:
    # The lines of a sweep that are still to be bundled.
    int64_t lo[2]
    int64_t end[2]
    int64_t next[2]
    int64_t stride[2]
    int64_t along  # the stride from cell to cell
    int64_t origin  # the offset that the line of index (0, 0) would have
    int64_t remaining


cdef inline int64_t in_whole_bundles(int64_t line, int64_t count) noexcept nogil:
    return count if line >= count else max(line, 0) // LANES * LANES


cdef inline Lines part_of(Lines lines, int64_t first, int64_t end) noexcept nogil:
    """About those of the lines. Parts that meet at a number leave no line out."""
    first = in_whole_bundles(first, lines.remaining)
    lines.remaining = in_whole_bundles(end, lines.remaining) - first
    lines.next[0] += first % (lines.end[0] - lines.lo[0])
    lines.next[1] += first // (lines.end[0] - lines.lo[0])
    return lines


cdef inline bint next_bundle(Lines *lines, Bundle *bundle) noexcept nogil:
    cdef int n
    bundle.count = 0
    bundle.stride = lines.along
    bundle.in_halves = True
    for n in range(LANES):
        if lines.remaining:
            lines.remaining -= 1
            bundle.count += 1
            bundle.index[n][0], bundle.index[n][1] = lines.next[0], lines.next[1]
            bundle.offset[n] = (
                lines.origin + lines.next[0] * lines.stride[0] + lines.next[1] * lines.stride[1]
            )
            lines.next[0] += 1
            if lines.next[0] == lines.end[0]:
                lines.next[0] = lines.lo[0]
                lines.next[1] += 1
        elif n == 0:
            return False
        else:
            bundle.offset[n] = bundle.offset[n - 1]
        if n % HALF and bundle.offset[n] != bundle.offset[n - 1] + 1:
            bundle.in_halves = False
    return True


cdef inline void read_lines(
    const Bundle *bundle, const double *data, int64_t length, vec *to, int64_t step
) noexcept nogil:
    """Copy cell i of each line to to[i * step]."""
    cdef int64_t i, first, stride = bundle.stride
    cdef vec block[HALF]
    cdef int n
    if bundle.in_halves:
        for i in range(length):
            to[i * step] = load_halves(
                data + bundle.offset[0] + i * stride, data + bundle.offset[HALF] + i * stride
            )
    elif stride == 1 and length >= HALF:
        for i in range((length + HALF - 1) // HALF):
            first = min(i * HALF, length - HALF)
            for n in range(HALF):
                block[n] = load_halves(
                    data + bundle.offset[n] + first, data + bundle.offset[n + HALF] + first
                )
            transpose_halves(block)
            for n in range(HALF):
                to[(first + n) * step] = block[n]
    else:
        for i in range(length):
            for n in range(LANES):
                set_lane(to + i * step, n, data[bundle.offset[n] + i * stride])


cdef inline void write_lines(
    const Bundle *bundle, double *data, int64_t length, const vec *values, int64_t step
) noexcept nogil:
    """The reverse of `read_lines`."""
    cdef int64_t i, first, stride = bundle.stride
    cdef vec block[HALF]
    cdef int n
    if bundle.in_halves:
        for i in range(length):
            store_halves(
                data + bundle.offset[0] + i * stride, data + bundle.offset[HALF] + i * stride,
                values[i * step],
            )
    elif stride == 1 and length >= HALF:
        for i in range((length + HALF - 1) // HALF):
            first = min(i * HALF, length - HALF)
            for n in range(HALF):
                block[n] = values[(first + n) * step]
            transpose_halves(block)
            for n in range(HALF):
                store_halves(
                    data + bundle.offset[n] + first, data + bundle.offset[n + HALF] + first,
                    block[n],
                )
    else:
        for i in range(length):
            for n in range(bundle.count):
                data[bundle.offset[n] + i * stride] = lane(values + i * step, n)
