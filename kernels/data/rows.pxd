"""Deals out the rows of a table's blocks to threads, so that one large block keeps all busy.

A large block is cut evenly, with the same part for a thread in every call. Small ones go round.
"""

from libc.stdint cimport int64_t

cdef enum:
    ROW_COST = 16  # to begin a row, in points
    LEAST_COST = 4096  # that repays waking a thread
    REGION_SHAPE = 5  # the column of `n` in a table of Regions


cdef struct Blocks:
    const int64_t *shapes
    int64_t stride  # from shape to shape
    int64_t count
    int threads


cdef struct Walk:
    Blocks blocks
    int thread
    int64_t dealt  # parts of small blocks
    int64_t block
    int64_t first  # this thread's rows of the block, numbered j + k n[1]
    int64_t end
    int64_t row
    int64_t j
    int64_t k
    int64_t rows_in_plane


cdef inline int64_t cost_of(const int64_t *n) noexcept nogil:
    return (n[0] + ROW_COST) * n[1] * n[2]


cdef inline Blocks blocks_of(const int64_t[:, ::1] table, int column, int threads):
    """It uses all threads or one, since a smaller team would make the others exit."""
    cdef int64_t block, cost = 0
    if not table.shape[0]:
        return Blocks(NULL, 0, 0, 1)
    for block in range(table.shape[0]):
        cost += cost_of(&table[block, column])
    return Blocks(
        &table[0, column], table.shape[1], table.shape[0], threads if cost >= 2 * LEAST_COST else 1
    )


cdef inline Walk walk_of(Blocks blocks, int thread) noexcept nogil:
    return Walk(blocks, thread, 0, -1, 0, 0, 0, 0, 0, 0)


cdef inline bint next_block(Walk *walk) noexcept nogil:
    cdef int64_t parts, part, threads = walk.blocks.threads
    cdef const int64_t *n
    while walk.block + 1 < walk.blocks.count:
        walk.block += 1
        n = walk.blocks.shapes + walk.block * walk.blocks.stride
        parts, part = max(min(cost_of(n) // LEAST_COST, n[1] * n[2], threads), 1), walk.thread
        if parts < threads:
            part = (part + threads - walk.dealt % threads) % threads
            walk.dealt += parts
        walk.first, walk.end = n[1] * n[2] * part // parts, n[1] * n[2] * (part + 1) // parts
        if part < parts and walk.first < walk.end:
            walk.row, walk.rows_in_plane = walk.first, n[1]
            walk.j, walk.k = walk.first % n[1], walk.first // n[1]
            return True
    return False


cdef inline bint next_row(Walk *walk) noexcept nogil:
    """Go on to row (j, k) of `block`, if this thread has another."""
    walk.row += 1
    if walk.row >= walk.end:
        return next_block(walk)
    walk.j += 1
    if walk.j == walk.rows_in_plane:
        walk.j, walk.k = 0, walk.k + 1
    return True
