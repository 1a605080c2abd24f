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


cdef inline Lines share_of(Lines lines, int64_t share, int64_t shares) noexcept nogil:
    """One of that many runs of whole bundles."""
    cdef int64_t bundles = (lines.remaining + LANES - 1) // LANES
    cdef int64_t first = bundles * share // shares * LANES
    lines.remaining = min(bundles * (share + 1) // shares * LANES, lines.remaining) - first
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


cdef inline void read_block(
    const double **lines, int64_t first, vec *to, int64_t step
) noexcept nogil:
    """HALF cells of each line, which must follow one another in memory."""
    cdef vec block[HALF]
    cdef int n
    for n in range(HALF):
        block[n] = load_halves(lines[n] + first, lines[n + HALF] + first)
    transpose_halves(block)
    for n in range(HALF):
        to[(first + n) * step] = block[n]


cdef inline void write_block(
    double **lines, int64_t first, const vec *values, int64_t step
) noexcept nogil:
    cdef vec block[HALF]
    cdef int n
    for n in range(HALF):
        block[n] = values[(first + n) * step]
    transpose_halves(block)
    for n in range(HALF):
        store_halves(lines[n] + first, lines[n + HALF] + first, block[n])


cdef inline void read_lines(
    const Bundle *bundle, const double *data, int64_t length, vec *to, int64_t step
) noexcept nogil:
    """Copy cell i of each line to to[i * step]."""
    cdef int64_t i, stride = bundle.stride
    cdef const double *lines[LANES]
    cdef int n
    for n in range(LANES):
        lines[n] = data + bundle.offset[n]
    if bundle.in_halves:
        for i in range(length):
            to[i * step] = load_halves(lines[0] + i * stride, lines[HALF] + i * stride)
    elif stride == 1 and length >= HALF:
        for i in range(length // LANES):
            read_block(lines, i * LANES, to, step)
            read_block(lines, i * LANES + HALF, to, step)
        if length % LANES > HALF:
            read_block(lines, length - length % LANES, to, step)
        if length % LANES:
            read_block(lines, length - HALF, to, step)
    else:
        for i in range(length):
            for n in range(LANES):
                set_lane(to + i * step, n, lines[n][i * stride])


cdef inline void write_lines(
    const Bundle *bundle, double *data, int64_t length, const vec *values, int64_t step
) noexcept nogil:
    """The reverse of `read_lines`."""
    cdef int64_t i, stride = bundle.stride
    cdef double *lines[LANES]
    cdef int n
    for n in range(LANES):
        lines[n] = data + bundle.offset[n]
    if bundle.in_halves:
        for i in range(length):
            store_halves(lines[0] + i * stride, lines[HALF] + i * stride, values[i * step])
    elif stride == 1 and length >= HALF:
        for i in range(length // LANES):
            write_block(lines, i * LANES, values, step)
            write_block(lines, i * LANES + HALF, values, step)
        if length % LANES > HALF:
            write_block(lines, length - length % LANES, values, step)
        if length % LANES:
            write_block(lines, length - HALF, values, step)
    else:
        for i in range(length):
            for n in range(LANES):
                lines[n][i * stride] = lane(values + i * step, n)
