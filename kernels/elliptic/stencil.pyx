"""The elliptic operator on one level, whose arrays have one component and one ghost layer:

(A u)[i] = a u[i] + the sum over axes of back (u[i] - u[i-1]) + forth (u[i] - u[i+1])

`back` belongs to the cell's low face and `forth` to its high face.
"""

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memset

from windows cimport Region, Transfer, offset, prefetch

cdef enum:
    RED
    BLACK
    AHEAD = 6  # rows, when fetching single cells of each, which no processor foresees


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


cdef inline const double *row_of(
    const Field *field, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    return field.data + offset(&field.regions[box].window, 1, 0, j, k)


cdef inline Row find_row(
    const Operator *op, bint varies, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    cdef Row row
    cdef int axis
    memset(&row, 0, sizeof(row))
    row.start = offset(&op.cells[box].window, 1, 0, j, k)
    # Along an unused axis a cell is its own neighbour.
    row.step[0] = 1
    row.step[1] = op.cells[box].window.row * (op.dim > 1)
    row.step[2] = op.cells[box].window.plane * (op.dim > 2)
    if varies:
        row.a = row_of(&op.reaction, box, j, k)
        for axis in range(op.dim):
            row.back[axis] = row_of(&op.back[axis], box, j, k)
            row.forth[axis] = (
                row_of(&op.forth[axis], box, j + (axis == 1), k + (axis == 2)) + (axis == 0)
            )
    return row


cdef inline double applied(
    const Operator *op, bint varies, const Row *row, const double *u, int64_t i, double here
) noexcept nogil:
    cdef int64_t y = row.step[1], z = row.step[2]
    cdef double total
    if not varies:
        return (
            op.a * here + op.coupling[0] * ((here - u[i - 1]) + (here - u[i + 1]))
        ) + (
            op.coupling[1] * ((here - u[i - y]) + (here - u[i + y]))
            + op.coupling[2] * ((here - u[i - z]) + (here - u[i + z]))
        )
    total = row.a[i] * here
    total += row.back[0][i] * (here - u[i - 1]) + row.forth[0][i] * (here - u[i + 1])
    if op.dim > 1:
        total += row.back[1][i] * (here - u[i - y]) + row.forth[1][i] * (here - u[i + y])
    if op.dim > 2:
        total += row.back[2][i] * (here - u[i - z]) + row.forth[2][i] * (here - u[i + z])
    return total


cdef inline double quick_residual(
    const Operator *op, const Row *row, const double *u, double rhs
) noexcept nogil:
    """For constant coefficients. It has more round-off, which a correction can bear."""
    cdef int64_t x = 1, y = row.step[1], z = row.step[2]
    return ((rhs - op.diagonal * u[0]) + op.coupling[0] * (u[-x] + u[x])) + (
        op.coupling[1] * (u[-y] + u[y]) + op.coupling[2] * (u[-z] + u[z])
    )


cdef struct Relaxation:
    double *u
    const double *rhs
    const double *weights


cdef inline void relax_cells(
    const Operator *op, bint varies, Relaxation on, int64_t box, int64_t j, int64_t k,
    int colour, int64_t first, int64_t end, bint is_inner,
) noexcept nogil:
    """Those of one colour from `first` to `end` in a row. Inner ones touch no ghost cell."""
    cdef const Region *cells = &op.cells[box]
    cdef int64_t pair, i
    first += (colour + cells.lo[0] + first + cells.lo[1] + j + cells.lo[2] + k) & 1
    if first >= end:
        return
    cdef Row row = find_row(op, varies, box, j, k)
    cdef double *u = on.u + row.start
    cdef const double *rhs = on.rhs + row.start
    cdef const double *weights = on.weights + row.start
    cdef double weight
    if varies:
        for pair in range((end - first + 1) // 2):
            i = first + 2 * pair
            u[i] += weights[i] * (rhs[i] - applied(op, True, &row, u, i, u[i]))
    elif is_inner:
        # They all have the weight of the box's first one, which spares reading the rest.
        weight = on.weights[offset(&cells.window, 1, 0, op.dim > 1, op.dim > 2) + 1]
        for pair in range((end - first + 1) // 2):
            i = first + 2 * pair
            u[i] += weight * quick_residual(op, &row, u + i, rhs[i])
    else:
        for pair in range((end - first + 1) // 2):
            i = first + 2 * pair
            u[i] += weights[i] * quick_residual(op, &row, u + i, rhs[i])


cdef inline bint has_inner_cells(
    const Operator *op, int64_t box, int64_t j, int64_t k
) noexcept nogil:
    cdef const int64_t *n = &op.cells[box].n[0]
    return n[0] > 2 and (op.dim < 2 or 0 < j < n[1] - 1) and (op.dim < 3 or 0 < k < n[2] - 1)


cdef inline void relax_outer_cells(
    const Operator *op, bint varies, Relaxation on, int64_t box, int64_t j, int64_t k, int colour
) noexcept nogil:
    cdef int64_t n = op.cells[box].n[0]
    if has_inner_cells(op, box, j, k):
        relax_cells(op, varies, on, box, j, k, colour, 0, 1, False)
        relax_cells(op, varies, on, box, j, k, colour, n - 1, n, False)
    else:
        relax_cells(op, varies, on, box, j, k, colour, 0, n, False)


cdef inline void begin_sweep(
    const Operator *op, bint varies, Relaxation on, int64_t box
) noexcept nogil:
    """The inner black cells follow one row or plane behind the red, while those are in cache."""
    cdef int64_t j, k, later, dj = op.dim == 2, dk = op.dim == 3, n = op.cells[box].n[0]
    for k in range(op.cells[box].n[2]):
        for j in range(op.cells[box].n[1]):
            later = offset(&op.cells[box].window, 1, 0, j + 2, k)
            prefetch(on.weights + later - 3)
            prefetch(on.weights + later)
            if has_inner_cells(op, box, j, k):
                relax_cells(op, varies, on, box, j, k, RED, 1, n - 1, True)
            relax_outer_cells(op, varies, on, box, j, k, RED)
            if has_inner_cells(op, box, j - dj, k - dk):
                relax_cells(op, varies, on, box, j - dj, k - dk, BLACK, 1, n - 1, True)


cdef inline void end_sweep(
    const Operator *op, bint varies, Relaxation on, int64_t box
) noexcept nogil:
    cdef const Region *cells = &op.cells[box]
    cdef int64_t j, k, later
    for k in range(cells.n[2]):
        for j in range(cells.n[1]):
            later = offset(&cells.window, 1, 0, j + AHEAD, k)
            prefetch(on.u + later + cells.window.plane - 2)
            prefetch(on.u + later + cells.window.plane + 1)
            later += (cells.n[0] - 1) * ((cells.lo[0] + cells.lo[1] + j + cells.lo[2] + k + 1) & 1)
            prefetch(on.rhs + later)
            prefetch(on.weights + later)
            relax_outer_cells(op, varies, on, box, j, k, BLACK)


cdef void relax_box(Operator op, Relaxation on, int64_t box, bint ending) noexcept nogil:
    # Constant arguments give each case its own loops.
    if op.varies and ending:
        end_sweep(&op, True, on, box)
    elif op.varies:
        begin_sweep(&op, True, on, box)
    elif ending:
        end_sweep(&op, False, on, box)
    else:
        begin_sweep(&op, False, on, box)


cdef void box_residual(
    Operator op, int64_t box, double *result, const double *u, const double *rhs
) noexcept nogil:
    cdef int64_t i, j, k, n = op.cells[box].n[0]
    cdef const double *line
    cdef const double *given
    cdef double *to
    cdef double share = 1 if rhs else 0
    cdef Row row
    for k in range(op.cells[box].n[2]):
        for j in range(op.cells[box].n[1]):
            row = find_row(&op, op.varies, box, j, k)
            line, to = u + row.start, result + row.start
            given = rhs + row.start if rhs else line
            if op.varies:
                for i in range(n):
                    to[i] = share * given[i] - applied(&op, True, &row, line, i, line[i])
            else:
                for i in range(n):
                    to[i] = share * given[i] - applied(&op, False, &row, line, i, line[i])


cdef Field field_of(const int64_t[:, ::1] regions, const double[::1] data):
    if not regions.shape[0]:
        return Field(NULL, NULL)
    return Field(<const Region *> &regions[0, 0], &data[0])


@cython.auto_pickle(False)
cdef class Stencil:
    """With constant coefficients, until `vary` gives others."""

    cdef Operator op
    cdef int64_t boxes
    cdef int threads
    cdef list kept

    def __init__(self, const int64_t[:, ::1] cells, double a, couplings, int threads):
        self.kept, self.boxes, self.threads = [cells], cells.shape[0], threads
        self.op.cells = <const Region *> &cells[0, 0] if self.boxes else NULL
        self.op.dim, self.op.a = len(couplings), a
        for axis, coupling in enumerate(couplings):
            self.op.coupling[axis] = coupling
        self.op.diagonal = a + 2 * sum(couplings)

    def vary(self, reaction, back, forth):
        """Each field is (valid regions, buffer); `back` and `forth` have one per axis."""
        self.kept += [reaction, back, forth]
        self.op.varies, self.op.reaction = True, field_of(reaction[0], reaction[1])
        for axis in range(self.op.dim):
            self.op.back[axis] = field_of(back[axis][0], back[axis][1])
            self.op.forth[axis] = field_of(forth[axis][0], forth[axis][1])

    def relax(self, double[::1] u, const double[::1] rhs, const double[::1] weights, bint ending):
        """u += weights (rhs - A u), in the red cells and then the black, in two calls.

        Before each the ghost cells must be filled. The second ends the sweep, with the black cells
        beside them.
        """
        if not self.boxes:
            return
        cdef Relaxation on = Relaxation(&u[0], &rhs[0], &weights[0])
        cdef int64_t box
        for box in prange(self.boxes, nogil=True, num_threads=self.threads, schedule="dynamic"):
            relax_box(self.op, on, box, ending)

    def over_diagonal(self, double[::1] result, double value, const double[::1] shares):
        """result = value / the diagonal, or 0 where that is.

        `shares` is 0, but in a ghost cell that follows its neighbour it holds the factor.
        """
        cdef int64_t box, i, j, k
        cdef double diagonal
        cdef Row row
        with nogil:
            for box in range(self.boxes):
                for k in range(self.op.cells[box].n[2]):
                    for j in range(self.op.cells[box].n[1]):
                        row = find_row(&self.op, self.op.varies, box, j, k)
                        for i in range(self.op.cells[box].n[0]):
                            diagonal = applied(
                                &self.op, self.op.varies, &row, &shares[row.start], i, 1
                            )
                            result[row.start + i] = value / diagonal if diagonal else 0

    def residual(self, double[::1] result, const double[::1] u, const double[::1] rhs):
        """result = rhs - A u, where None stands for a right-hand side of zero."""
        cdef const double *given = &rhs[0] if self.boxes and rhs is not None else NULL
        cdef int64_t box
        for box in prange(self.boxes, nogil=True, num_threads=self.threads, schedule="dynamic"):
            box_residual(self.op, box, &result[0], &u[0], given)

    def fluxes(
        self, int axis, double width, const int64_t[:, ::1] faces, const int64_t[::1] boxes,
        double[::1] result, const double[::1] u,
    ):
        """Set each region of `faces`, which lies in that local box, to -b du/dx + v u."""
        cdef const Region *region
        cdef const double *right
        cdef const double *back
        cdef const double *forth
        cdef double *flux
        cdef int64_t n, box, i, j, k, di, dj, dk, step
        with nogil:
            for n in range(faces.shape[0]):
                region, box = <const Region *> &faces[n, 0], boxes[n]
                di = region.lo[0] - self.op.cells[box].lo[0]
                dj = region.lo[1] - self.op.cells[box].lo[1]
                dk = region.lo[2] - self.op.cells[box].lo[2]
                step = find_row(&self.op, False, box, 0, 0).step[axis]
                for k in range(region.n[2]):
                    for j in range(region.n[1]):
                        flux = &result[offset(&region.window, 1, 0, j, k)]
                        right = &u[offset(&self.op.cells[box].window, 1, 0, j + dj, k + dk) + di]
                        if not self.op.varies:
                            for i in range(region.n[0]):
                                flux[i] = (
                                    width * self.op.coupling[axis] * (right[i - step] - right[i])
                                )
                            continue
                        back = row_of(&self.op.back[axis], box, j + dj, k + dk) + di
                        forth = row_of(&self.op.forth[axis], box, j + dj, k + dk) + di
                        for i in range(region.n[0]):
                            flux[i] = width * (
                                forth[i] * (right[i - step] - right[i])
                                + (back[i] - forth[i]) * right[i - step]
                            )


cdef void extend_row(
    Transfer row, const double *weights, double *u, const double *data
) noexcept nogil:
    cdef int64_t axis = row.kind // 2, i, j, k, to, origin
    cdef int64_t step = 1 if axis == 0 else row.target.row if axis == 1 else row.target.plane
    cdef double first = weights[0], second = weights[1], own = weights[2]
    step *= 1 - 2 * (row.kind % 2)
    for k in range(row.n[2]):
        for j in range(row.n[1]):
            to, origin = offset(&row.target, 1, 0, j, k), offset(&row.source, 1, 0, j, k)
            prefetch(u + to + 2 * AHEAD * row.target.row)
            for i in range(to, to + row.n[0]):
                u[i] = first * u[i + step] + second * u[i + 2 * step]
            if data:
                for i in range(row.n[0]):
                    u[to + i] += own * data[origin + i]


def extend(
    const int64_t[:, ::1] rows, const double[:, ::1] weights, double[::1] u,
    const double[::1] data, int threads,
):
    """Set ghost cells from the first two cells inwards and from `data`, which may be None.

    A row's kind is 2 axis + side, and chooses the three weights.
    """
    cdef const double *given = &data[0] if rows.shape[0] and data is not None else NULL
    cdef int64_t n
    for n in prange(rows.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        extend_row((<const Transfer *> &rows[n, 0])[0], &weights[rows[n, 13], 0], &u[0], given)
