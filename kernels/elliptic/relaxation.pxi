# Red-black relaxation: u += weights (rhs - A u). Inner cells are those that touch no ghost cell.

cdef enum:
    RED
    BLACK
    AHEAD = 8  # rows, when fetching single cells of each, which no processor foresees


# With constant coefficients all inner cells have one weight, and a row that has such cells
# stores only the weights of its two ends.
cdef struct Weights:
    double inner
    double *data
    const int64_t *starts  # of each row in `data`
    const int64_t *first_rows  # of each box in `starts`


cdef struct Relaxation:
    double *u
    const double *rhs
    Weights weights


cdef inline bint has_inner_cells(
    const Operator *op, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    cdef const int64_t *n = &op.cells[box].n[0]
    return n[0] > 2 and (op.dim < 2 or 0 < j < n[1] - 1) and (op.dim < 3 or 0 < k < n[2] - 1)


cdef inline bint stores_only_ends(
    const Operator *op, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    return not op.varies and has_inner_cells(op, box, j, k)


cdef inline double *weights_of(
    const Operator *op, const Weights *weights, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    return weights.data + weights.starts[weights.first_rows[box] + j + k * op.cells[box].n[1]]


cdef inline double over_diagonal(
    const Operator *op, const Row *row, const double *shares, int64_t i, double factor
) noexcept nogil:
    cdef double diagonal = first_lane(applied(op, op.varies, False, row, shares, i, splat(1)))
    return factor / diagonal if diagonal else 0


cdef void weigh_rows(
    Walk walk, Operator op, Weights weights, double factor, const double *shares
) noexcept nogil:
    cdef int64_t i, n
    cdef double *found
    cdef Row row
    while next_row(&walk):
        row, n = find_row(&op, op.varies, walk.block, walk.j, walk.k), walk.n[0]
        found = weights_of(&op, &weights, walk.block, walk.j, walk.k)
        if stores_only_ends(&op, walk.block, walk.j, walk.k):
            for i in range(2):
                found[i] = over_diagonal(&op, &row, shares + row.start, i * (n - 1), factor)
        else:
            for i in range(n):
                found[i] = over_diagonal(&op, &row, shares + row.start, i, factor)


cdef void jacobi_rows(Walk walk, Operator op, Relaxation on) noexcept nogil:
    cdef int64_t i, n, start
    cdef const double *weights
    while next_row(&walk):
        start, n = offset(&op.cells[walk.block].window, 1, 0, walk.j, walk.k), walk.n[0]
        weights = weights_of(&op, &on.weights, walk.block, walk.j, walk.k)
        if stores_only_ends(&op, walk.block, walk.j, walk.k):
            for i in range(start, start + n):
                on.u[i] = on.weights.inner * on.rhs[i]
            on.u[start] = weights[0] * on.rhs[start]
            on.u[start + n - 1] = weights[1] * on.rhs[start + n - 1]
        else:
            for i in range(n):
                on.u[start + i] = weights[i] * on.rhs[start + i]


cdef inline vec neighbours(
    const Operator *op, bint is_wide, const Row *row, int axis, const double *u
) noexcept nogil:
    cdef int64_t step = row.step[axis]
    return splat(op.coupling[axis]) * (fetch(u - step, is_wide) + fetch(u + step, is_wide))


cdef inline vec relaxed(
    const Operator *op, bint varies, bint is_wide, const Row *row, const Relaxation *on, int64_t i,
    vec weight,
) noexcept nogil:
    """A vector has the new values of cells i, i + 2 and so on, and the old ones between them."""
    cdef const double *u = on.u + row.start
    cdef vec here = fetch(u + i, is_wide), rest = fetch(on.rhs + row.start + i, is_wide)
    if varies:
        rest -= applied(op, True, is_wide, row, u, i, here)
    else:  # This form has more round-off, which a correction can bear.
        rest = (rest - splat(op.diagonal) * here) + neighbours(op, is_wide, row, 0, u + i)
        if op.dim == 2:
            rest += neighbours(op, is_wide, row, 1, u + i)
        elif op.dim == 3:
            rest += neighbours(op, is_wide, row, 1, u + i) + neighbours(op, is_wide, row, 2, u + i)
    return alternating(here + weight * rest, here) if is_wide else here + weight * rest


cdef inline int64_t parity(const Region *cells, int64_t j, int64_t k, int colour) noexcept nogil:
    """Of the places of that colour in a row."""
    return (colour + cells.lo[0] + cells.lo[1] + j + cells.lo[2] + k) & 1


cdef inline void relax_cells(
    const Operator *op, bint varies, const Relaxation *on, int64_t box, int64_t j, int64_t k,
    int colour, bint are_inner,
) noexcept nogil:
    """Those of one colour in a row: the inner ones, or all of a row that has none."""
    cdef Row row = find_row(op, varies, box, j, k)
    cdef int64_t i = parity(&op.cells[box], j, k, colour), end = op.cells[box].n[0] - are_inner
    cdef bint are_alike = are_inner and not varies
    cdef const double *weights = weights_of(op, &on.weights, box, j, k)
    cdef double *u = on.u + row.start
    cdef vec found, waiting, inner = splat(on.weights.inner)
    if are_inner:
        i = 2 - i
    if i + LANES <= end:
        waiting = relaxed(op, varies, True, &row, on, i, inner if are_alike else load(weights + i))
        i += LANES
        # Stores lag by one turn, since a load that overlaps the last store would stall.
        while i + LANES <= end:
            if colour == RED:
                fetch_ahead(op, &row, u + i, on.rhs + row.start + i)
            found = relaxed(
                op, varies, True, &row, on, i, inner if are_alike else load(weights + i)
            )
            store(u + i - LANES, waiting)
            waiting, i = found, i + LANES
        store(u + i - LANES, waiting)
    while i < end:
        found = relaxed(op, varies, False, &row, on, i, inner if are_alike else splat(weights[i]))
        u[i], i = first_lane(found), i + 2


cdef inline void relax_outer_cells(
    const Operator *op, bint varies, const Relaxation *on, int64_t box, int64_t j, int64_t k,
    int colour,
) noexcept nogil:
    if not has_inner_cells(op, box, j, k):
        relax_cells(op, varies, on, box, j, k, colour, False)
        return
    cdef Row row = find_row(op, varies, box, j, k)
    cdef const double *weights = weights_of(op, &on.weights, box, j, k)
    cdef int64_t side, i
    cdef vec weight
    for side in range(2):
        i = side * (op.cells[box].n[0] - 1)
        if i & 1 == parity(&op.cells[box], j, k, colour):
            weight = splat(weights[i if varies else side])
            on.u[row.start + i] = first_lane(relaxed(op, varies, False, &row, on, i, weight))


cdef inline void start_red_cells(
    const Operator *op, bint varies, const Relaxation *on, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    """Relax the inner ones while all cells around them are zero."""
    cdef int64_t start = offset(&op.cells[box].window, 1, 0, j, k)
    cdef int64_t i = 2 - parity(&op.cells[box], j, k, RED), end = op.cells[box].n[0] - 1
    cdef const double *weights = weights_of(op, &on.weights, box, j, k)
    cdef const double *rhs = on.rhs + start
    cdef double *u = on.u + start
    cdef vec weight = splat(on.weights.inner), zero = splat(0)
    while i + LANES <= end:
        prefetch(rhs + i + 256)
        if varies:
            weight = load(weights + i)
        store(u + i, alternating(zero + weight * load(rhs + i), zero))
        i += LANES
    while i < end:
        u[i], i = 0.0 + (weights[i] if varies else on.weights.inner) * rhs[i], i + 2


cdef inline void begin_sweep(
    const Operator *op, bint varies, const Relaxation *on, int64_t box, bint from_zero
) noexcept nogil:
    """The inner black cells follow one row or plane behind the red, while those are in cache."""
    cdef const Region *cells = &op.cells[box]
    cdef int64_t j, k, dj = op.dim == 2, dk = op.dim == 3, needed, cleared = cells.window.start
    for k in range(cells.n[2]):
        for j in range(cells.n[1]):
            if from_zero:
                needed = offset(&cells.window, 1, 0, j + dj, k + dk) + cells.n[0] + 1
                memset(on.u + cleared, 0, (needed - cleared) * sizeof(double))
                cleared = needed
            relax_outer_cells(op, varies, on, box, j, k, RED)
            if has_inner_cells(op, box, j, k):
                if from_zero:
                    start_red_cells(op, varies, on, box, j, k)
                else:
                    relax_cells(op, varies, on, box, j, k, RED, True)
            if has_inner_cells(op, box, j - dj, k - dk):
                relax_cells(op, varies, on, box, j - dj, k - dk, BLACK, True)


cdef inline void end_sweep(
    const Operator *op, bint varies, const Relaxation *on, int64_t box
) noexcept nogil:
    cdef const Region *cells = &op.cells[box]
    cdef int64_t j, k, later
    for k in range(cells.n[2]):
        for j in range(cells.n[1]):
            later = offset(&cells.window, 1, 0, j + AHEAD, k)
            prefetch(on.u + later + cells.window.plane - 3)
            prefetch(on.u + later + cells.window.plane + 1)
            prefetch(on.rhs + later + (cells.n[0] - 1) * parity(cells, j, k, BLACK))
            relax_outer_cells(op, varies, on, box, j, k, BLACK)


cdef void relax_boxes(
    Walk walk, Operator op, Relaxation on, bint ending, bint from_zero
) noexcept nogil:
    while next_whole_block(&walk):
        # Constant arguments give each case its own loops.
        if op.varies and ending:
            end_sweep(&op, True, &on, walk.block)
        elif op.varies:
            begin_sweep(&op, True, &on, walk.block, from_zero)
        elif ending:
            end_sweep(&op, False, &on, walk.block)
        else:
            begin_sweep(&op, False, &on, walk.block, from_zero)
