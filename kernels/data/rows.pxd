"""Shares out the rows of a table's blocks among threads, so that one large block keeps all busy.

Each thread has a stretch of equal cost. So it meets the same data in every pass over a level.
"""

from libc.stdint cimport int64_t

cdef enum:
    ROW_COST = 16  # to begin a row, in points
    LEAST_COST = 32768  # that repays waking the threads
    REGION_SHAPE = 5  # the column of `n` in a table of Regions
    TRANSFER_SHAPE = 10


cdef struct Blocks:
    const int64_t *shapes
    int64_t stride  # from shape to shape
    int64_t count
    int64_t cost
    int threads


cdef struct Walk:
    Blocks blocks
    int64_t low  # this thread's stretch, as costs from the start of the next block
    int64_t high
    int64_t block
    int64_t row  # of the block, numbered j + k n[1]
    int64_t end
    int64_t j
    int64_t k
    const int64_t *n


cdef inline Blocks blocks_of(const int64_t[:, ::1] table, int column, int threads):
    """It uses all threads or one, since a smaller team would make the others exit."""
    cdef Blocks blocks = Blocks(NULL, table.shape[1], table.shape[0], 0, 1)
    cdef const int64_t *n
    cdef int64_t block
    if blocks.count:
        blocks.shapes = &table[0, column]
    for block in range(blocks.count):
        n = blocks.shapes + block * blocks.stride
        blocks.cost += (n[0] + ROW_COST) * n[1] * n[2]
    if blocks.cost >= LEAST_COST:
        blocks.threads = threads
    return blocks


cdef inline Walk walk_of(Blocks blocks, int thread) noexcept nogil:
    cdef int64_t low = blocks.cost * thread // blocks.threads
    cdef int64_t high = blocks.cost * (thread + 1) // blocks.threads
    return Walk(blocks, low, high, -1, 0, 0, 0, 0, NULL)


cdef inline bint next_block(Walk *walk) noexcept nogil:
    """Go on to the next block with rows whose middle is in the thread's stretch, if any."""
    cdef int64_t rows, cost
    while walk.high > 0 and walk.block + 1 < walk.blocks.count:
        walk.block += 1
        walk.n = walk.blocks.shapes + walk.block * walk.blocks.stride
        rows, cost = walk.n[1] * walk.n[2], walk.n[0] + ROW_COST
        walk.row = (walk.low + cost // 2) // cost if walk.low > 0 else 0
        walk.end = (walk.high + cost // 2) // cost if walk.high < rows * cost else rows
        walk.low, walk.high = walk.low - rows * cost, walk.high - rows * cost
        if walk.row < walk.end:
            walk.j, walk.k = walk.row % walk.n[1], walk.row // walk.n[1]
            return True
    return False


cdef inline bint next_whole_block(Walk *walk) noexcept nogil:
    """For work that cannot be cut: a block falls to the thread that has its middle row."""
    while next_block(walk):
        if walk.row <= walk.n[1] * walk.n[2] // 2 < walk.end:
            return True
    return False


cdef inline bint next_row(Walk *walk) noexcept nogil:
    """Go on to row (j, k) of `block`, if this thread has another."""
    walk.row += 1
    if walk.row >= walk.end:
        return next_block(walk)
    walk.j += 1
    if walk.j == walk.n[1]:
        walk.j, walk.k = 0, walk.k + 1
    return True
