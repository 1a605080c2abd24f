# The operator on one level, whose arrays have one component and one ghost layer:
#
#     (A u)[i] = a u[i] + the sum over axes of back (u[i] - u[i-1]) + forth (u[i] - u[i+1])
#
# `back` belongs to the cell's low face and `forth` to its high face. Each formula serves a vector
# of cells if `is_wide`, and otherwise one cell in all lanes. `varies` is passed as a constant.

cdef struct Field:
    const Region *regions
    const double *data


cdef struct Operator:
    int dim
    bint varies
    const Region *cells
    double a
    double coupling[3]
    double diagonal
    Field reaction
    Field back[3]
    Field forth[3]


cdef struct Row:
    int64_t start
    int64_t step[3]
    const double *a
    const double *back[3]
    const double *forth[3]


cdef inline vec fetch(const double *place, bint is_wide) noexcept nogil:
    return load(place) if is_wide else splat(place[0])


cdef inline double first_lane(vec x) noexcept nogil:
    return lane(&x, 0)


cdef inline vec alternating(vec even, vec odd) noexcept nogil:
    cdef double[8] is_even = [1, 0, 1, 0, 1, 0, 1, 0]
    return where(greater(load(is_even), splat(0)), even, odd)


cdef inline const double *row_of(
    const Field *field, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    return field.data + offset(&field.regions[box].window, 1, 0, j, k)


cdef inline Row find_row(
    const Operator *op, bint varies, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    cdef const Window *window = &op.cells[box].window
    cdef Row row
    cdef int axis
    row.start = offset(window, 1, 0, j, k)
    row.step[0], row.step[1], row.step[2] = 1, window.row, window.plane
    row.a = row_of(&op.reaction, box, j, k) if varies else NULL
    for axis in range(3):
        row.back[axis] = row.forth[axis] = NULL
        if varies and axis < op.dim:
            row.back[axis] = row_of(&op.back[axis], box, j, k)
            row.forth[axis] = (
                row_of(&op.forth[axis], box, j + (axis == 1), k + (axis == 2)) + (axis == 0)
            )
    return row


cdef inline void fetch_ahead(
    const Operator *op, const Row *row, const double *u, const double *rhs
) noexcept nogil:
    """What a pass through a box first meets two rows on. The processor's own guess comes late."""
    cdef int64_t ahead = 2 * row.step[1] if op.dim == 3 else 256
    prefetch(u + ahead + (row.step[2] if op.dim == 3 else row.step[1]))
    prefetch(rhs + ahead)


cdef inline vec along(
    const Operator *op, bint varies, bint is_wide, const Row *row, int axis, const double *u,
    int64_t i, vec here,
) noexcept nogil:
    cdef vec back = here - fetch(u + i - row.step[axis], is_wide)
    cdef vec forth = here - fetch(u + i + row.step[axis], is_wide)
    if not varies:
        return splat(op.coupling[axis]) * (back + forth)
    return fetch(row.back[axis] + i, is_wide) * back + fetch(row.forth[axis] + i, is_wide) * forth


cdef inline vec applied(
    const Operator *op, bint varies, bint is_wide, const Row *row, const double *u, int64_t i,
    vec here,
) noexcept nogil:
    """A u, if cell i of the row had the value `here`."""
    cdef vec y, z, total = (fetch(row.a + i, is_wide) if varies else splat(op.a)) * here
    total += along(op, varies, is_wide, row, 0, u, i, here)
    if op.dim == 1:
        return total
    y = along(op, varies, is_wide, row, 1, u, i, here)
    if op.dim == 2:
        return total + y
    z = along(op, varies, is_wide, row, 2, u, i, here)
    return (total + y) + z if varies else total + (y + z)


cdef inline vec residual(
    const Operator *op, bint varies, bint is_wide, const Row *row, const double *u,
    const double *rhs, int64_t i,
) noexcept nogil:
    cdef vec given = fetch(rhs + i, is_wide) if rhs else splat(0)
    return given - applied(op, varies, is_wide, row, u, i, fetch(u + i, is_wide))


cdef inline void residual_cells(
    const Operator *op, bint varies, int64_t box, int64_t j, int64_t k, const double *u,
    const double *rhs, double *line,
) noexcept nogil:
    cdef Row row = find_row(op, varies, box, j, k)
    cdef int64_t i = 0, n = op.cells[box].n[0]
    u, rhs = u + row.start, rhs + row.start if rhs else NULL
    while i + LANES <= n:
        fetch_ahead(op, &row, u + i, (rhs if rhs else u) + i)
        store(line + i, residual(op, varies, True, &row, u, rhs, i))
        i += LANES
    while i < n:
        line[i] = first_lane(residual(op, varies, False, &row, u, rhs, i))
        i += 1


cdef void residual_row(
    const Operator *op, int64_t box, int64_t j, int64_t k, const double *u, const double *rhs,
    double *line,
) noexcept nogil:
    """Into `line`, a row of rhs - A u. NULL stands for a right-hand side of zero."""
    cdef Operator own  # which no store can change, so that it stays in registers
    if op.varies:
        residual_cells(op, True, box, j, k, u, rhs, line)
    else:
        own = op[0]
        residual_cells(&own, False, box, j, k, u, rhs, line)


cdef void face_fluxes(
    const Operator *op, int axis, double width, const Region *faces, int64_t box, double *result,
    const double *u,
) noexcept nogil:
    cdef const Region *cells = &op.cells[box]
    cdef int64_t i, j, k, di = faces.lo[0] - cells.lo[0], dj = faces.lo[1] - cells.lo[1]
    cdef int64_t dk = faces.lo[2] - cells.lo[2], step = find_row(op, False, box, 0, 0).step[axis]
    cdef const double *right
    cdef const double *back
    cdef const double *forth
    cdef double *flux
    for k in range(faces.n[2]):
        for j in range(faces.n[1]):
            flux = result + offset(&faces.window, 1, 0, j, k)
            right = u + offset(&cells.window, 1, 0, j + dj, k + dk) + di
            if not op.varies:
                for i in range(faces.n[0]):
                    flux[i] = width * op.coupling[axis] * (right[i - step] - right[i])
                continue
            back = row_of(&op.back[axis], box, j + dj, k + dk) + di
            forth = row_of(&op.forth[axis], box, j + dj, k + dk) + di
            for i in range(faces.n[0]):
                flux[i] = width * (
                    forth[i] * (right[i - step] - right[i]) + (back[i] - forth[i]) * right[i - step]
                )
