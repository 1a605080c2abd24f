"""What a multigrid cycle does on one rank: the stencil, its ghost cells, and sums between grids."""

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memset

from rows cimport (
    REGION_SHAPE, TRANSFER_SHAPE, Blocks, Walk, blocks_of, next_row, next_whole_block, walk_of,
)
from simd cimport LANES, greater, lane, load, splat, store, vec, where
from windows cimport Region, Transfer, Window, offset, prefetch

import numpy as np

include "operator.pxi"
include "relaxation.pxi"


cdef Field field_of(const int64_t[:, ::1] regions, const double[::1] data):
    if not regions.shape[0]:
        return Field(NULL, NULL)
    return Field(<const Region *> &regions[0, 0], &data[0])


cdef void residual_rows(
    Walk walk, const Operator *op, double *result, const double *u, const double *rhs
) noexcept nogil:
    cdef double *line
    while next_row(&walk):
        line = result + offset(&op.cells[walk.block].window, 1, 0, walk.j, walk.k)
        residual_row(op, walk.block, walk.j, walk.k, u, rhs, line)


@cython.auto_pickle(False)
cdef class Stencil:
    """With constant coefficients, until `vary` gives others."""

    cdef Operator op
    cdef Weights weights
    cdef Blocks boxes
    cdef int threads
    cdef list kept

    def __init__(self, const int64_t[:, ::1] cells, double a, couplings, int threads):
        self.kept, self.boxes = [cells], blocks_of(cells, REGION_SHAPE, threads)
        self.threads = self.boxes.threads
        self.op.cells = <const Region *> &cells[0, 0] if self.boxes.count else NULL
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

    cdef make_room_for_weights(self):
        cdef int64_t[::1] first_rows = np.zeros(self.boxes.count + 1, dtype=np.int64)
        cdef int64_t box, j, k, row = 0, size = 0
        for box in range(self.boxes.count):
            first_rows[box + 1] = first_rows[box] + (
                self.op.cells[box].n[1] * self.op.cells[box].n[2]
            )
        cdef int64_t[::1] starts = np.empty(first_rows[self.boxes.count], dtype=np.int64)
        for box in range(self.boxes.count):
            for k in range(self.op.cells[box].n[2]):
                for j in range(self.op.cells[box].n[1]):
                    starts[row], row = size, row + 1
                    size += 2 if stores_only_ends(&self.op, box, j, k) else self.op.cells[box].n[0]
        cdef double[::1] data = np.empty(size)
        self.kept += [first_rows, starts, data]
        self.weights = Weights(0, &data[0], &starts[0], &first_rows[0])

    def weigh(self, double factor, const double[::1] shares):
        """Have the relaxations weigh a cell by factor / the diagonal, or by 0 where that is.

        `shares` is 0, but in a ghost cell that follows its neighbour it holds the factor.
        """
        if not self.boxes.count:
            return
        self.make_room_for_weights()
        cdef Row row = find_row(&self.op, False, 0, 0, 0)
        cdef double zero = 0
        cdef int thread
        if not self.op.varies:
            row.step[:] = [0, 0, 0]  # all neighbours of an inner cell have a share of zero
            self.weights.inner = over_diagonal(&self.op, &row, &zero, 0, factor)
        for thread in prange(self.threads, nogil=True, num_threads=self.threads):
            weigh_rows(walk_of(self.boxes, thread), self.op, self.weights, factor, &shares[0])

    def relax(self, double[::1] u, const double[::1] rhs, bint ending, bint from_zero=False):
        """u += weights (rhs - A u), in the red cells and then the black, in two calls.

        Before each the ghost cells must be filled, unless u is to start from zero. The second
        ends the sweep, with the black cells beside them.
        """
        if not self.boxes.count:
            return
        cdef Relaxation on = Relaxation(&u[0], &rhs[0], self.weights)
        cdef int thread
        for thread in prange(self.threads, nogil=True, num_threads=self.threads):
            relax_boxes(walk_of(self.boxes, thread), self.op, on, ending, from_zero)

    def jacobi(self, double[::1] u, const double[::1] rhs):
        """u = weights rhs"""
        if not self.boxes.count:
            return
        cdef Relaxation on = Relaxation(&u[0], &rhs[0], self.weights)
        cdef int thread
        for thread in prange(self.threads, nogil=True, num_threads=self.threads):
            jacobi_rows(walk_of(self.boxes, thread), self.op, on)

    def residual(self, double[::1] result, const double[::1] u, const double[::1] rhs):
        """result = rhs - A u, where None stands for a right-hand side of zero."""
        if not self.boxes.count:
            return
        cdef const double *given = &rhs[0] if rhs is not None else NULL
        cdef int thread
        for thread in prange(self.threads, nogil=True, num_threads=self.threads):
            residual_rows(walk_of(self.boxes, thread), &self.op, &result[0], &u[0], given)

    def fluxes(
        self, int axis, double width, const int64_t[:, ::1] faces, const int64_t[::1] boxes,
        double[::1] result, const double[::1] u,
    ):
        """Set each region of `faces`, which lies in that local box, to -b du/dx + v u."""
        cdef int64_t n
        for n in prange(faces.shape[0], nogil=True, num_threads=self.threads, schedule="static"):
            face_fluxes(
                &self.op, axis, width, <const Region *> &faces[n, 0], boxes[n], &result[0], &u[0]
            )


include "resampling.pxi"


cdef inline void extend_piece(
    Transfer piece, int64_t width, const double *weights, double *u, const double *data
) noexcept nogil:
    cdef int64_t axis = piece.kind // 2, i, j, k, to, origin
    cdef int64_t step = 1 if axis == 0 else piece.target.row if axis == 1 else piece.target.plane
    cdef double first = weights[0], second = weights[1], own = weights[2], value
    step *= 1 - 2 * (piece.kind % 2)
    for k in range(piece.n[2]):
        for j in range(piece.n[1]):
            to, origin = offset(&piece.target, 1, 0, j, k), offset(&piece.source, 1, 0, j, k)
            prefetch(u + to + 2 * AHEAD * piece.target.row)
            for i in range(width):
                value = first * u[to + i + step] + second * u[to + i + 2 * step]
                u[to + i] = value + own * data[origin + i] if data else value


cdef void extend_pieces(
    Walk walk, const Transfer *pieces, const double *weights, double *u, const double *data
) noexcept nogil:
    cdef const Transfer *piece
    while next_whole_block(&walk):
        piece = pieces + walk.block
        if piece.n[0] == 1:  # a constant width spares the loop's set-up
            extend_piece(piece[0], 1, weights + 3 * piece.kind, u, data)
        else:
            extend_piece(piece[0], piece.n[0], weights + 3 * piece.kind, u, data)


def extend(
    const int64_t[:, ::1] rows, const double[:, ::1] weights, double[::1] u,
    const double[::1] data, int threads,
):
    """Set ghost cells from the first two cells inwards and from `data`, which may be None.

    A row's kind is 2 axis + side, and chooses the three weights.
    """
    if not rows.shape[0]:
        return
    cdef const double *given = &data[0] if data is not None else NULL
    cdef Blocks pieces = blocks_of(rows, TRANSFER_SHAPE, threads)
    cdef int thread
    for thread in prange(pieces.threads, nogil=True, num_threads=pieces.threads):
        extend_pieces(
            walk_of(pieces, thread), <const Transfer *> &rows[0, 0], &weights[0, 0], &u[0], given
        )
