"""Finds the cells in and around a level's boxes that it does not cover, and the faces to them.

`queries` and `covers` are those columns of an Overlaps: the boxes that meet each query.
"""

from libc.stdint cimport int64_t

from bounds cimport Bounds, floor_div, is_empty, meets, volume

include "table.pxi"
include "remainders.pxi"


cdef inline Bounds common(const Bounds *a, const Bounds *b) noexcept:
    cdef Bounds both
    cdef int axis
    for axis in range(3):
        both.lo[axis], both.hi[axis] = max(a.lo[axis], b.lo[axis]), min(a.hi[axis], b.hi[axis])
    return both


cdef inline Bounds coarsened(const Bounds *fine, int64_t ratio) noexcept:
    cdef Bounds coarse
    cdef int axis
    for axis in range(3):
        coarse.lo[axis] = floor_div(fine.lo[axis], ratio)
        coarse.hi[axis] = floor_div(fine.hi[axis], ratio)
    return coarse


cdef class Cutter:
    """Goes through the queries in order, and takes their covers out of given bounds."""

    cdef const int64_t[:] queries
    cdef const int64_t[:, :, :] covers
    cdef Py_ssize_t row
    cdef Table near, pending, pieces

    def __init__(self, const int64_t[:] queries, const int64_t[:, :, :] covers):
        self.queries, self.covers = queries, covers
        self.near, self.pending, self.pieces = Table(6), Table(6), Table(6)

    cdef double move_to(self, int64_t query) except -1:
        """Gives the cells that cover it."""
        cdef Bounds *cover
        cdef double cells = 0
        cdef int axis
        self.near.size = 0
        while self.row < self.queries.shape[0] and self.queries[self.row] == query:
            cover = <Bounds *> self.near.push()
            for axis in range(3):
                cover.lo[axis] = self.covers[self.row, 0, axis]
                cover.hi[axis] = self.covers[self.row, 1, axis]
            cells += volume(cover)
            self.row += 1
        return cells

    cdef int cut(self, Bounds piece) except -1:
        """Set `pieces` to what is left. The largest cover goes first, which leaves few."""
        cdef const Bounds *near = <Bounds *> self.near.data
        cdef Bounds overlap, largest
        cdef double most
        cdef Py_ssize_t n
        self.pieces.size = 0
        if not is_empty(&piece):
            (<Bounds *> self.pending.push())[0] = piece
        while self.pending.size:
            self.pending.size -= 1
            piece, most = (<Bounds *> self.pending.data)[self.pending.size], 0
            for n in range(self.near.size):
                if meets(&piece, near + n):
                    overlap = common(&piece, near + n)
                    if volume(&overlap) > most:
                        largest, most = overlap, volume(&overlap)
            if most:
                push_remainder(self.pending, piece, &largest)
            else:
                (<Bounds *> self.pieces.push())[0] = piece
        return 0


def find_gaps(
    const int64_t[:, :, ::1] wanted, const int64_t[:] queries, const int64_t[:, :, :] covers,
    const int64_t[:, :, ::1] limits, int64_t ratio,
):
    """Disjoint pieces of the wanted bounds, within the limits, that nothing covers.

    Gives the query of each, its bounds, and those of the coarse cells under it.
    """
    cdef Cutter cutter = Cutter(queries, covers)
    cdef Table numbers = Table(1), fine = Table(6), coarse = Table(6)
    cdef Bounds inside
    cdef const Bounds *piece
    cdef Py_ssize_t query, n
    for query in range(wanted.shape[0]):
        inside = common(<const Bounds *> &wanted[query, 0, 0], <const Bounds *> &limits[0, 0, 0])
        if cutter.move_to(query) == volume(&inside) and is_within(cutter.near, &inside):
            continue
        cutter.cut(inside)
        for n in range(cutter.pieces.size):
            piece = <Bounds *> cutter.pieces.data + n
            numbers.push()[0] = query
            (<Bounds *> fine.push())[0] = piece[0]
            (<Bounds *> coarse.push())[0] = coarsened(piece, ratio)
    return numbers.to_array().reshape(-1), as_bounds(fine), as_bounds(coarse)


cdef bint is_within(Table boxes, const Bounds *hull) noexcept:
    cdef Bounds both
    cdef Py_ssize_t n
    for n in range(boxes.size):
        both = common(<Bounds *> boxes.data + n, hull)
        if is_empty(&both) or volume(&both) != volume(<Bounds *> boxes.data + n):
            return False
    return True


cdef object as_bounds(Table boxes):
    return boxes.to_array().reshape(-1, 2, 3)


cdef inline Bounds faces_towards_fine(Bounds cells, int64_t direction) noexcept:
    cells.lo[direction // 2] += 1 - direction % 2
    cells.hi[direction // 2] += 1 - direction % 2
    return cells


def find_interface(
    const int64_t[:, :, ::1] boxes, const int64_t[:] queries, const int64_t[:, :, :] covers,
    const int64_t[:, :, ::1] limits, int64_t ratio, int dim,
):
    """Layers of uncovered coarse cells on the faces of fine boxes, in the order of directions.

    The queries are the boxes, grown by a cell. Gives each layer's query, its direction (2 axis +
    side), its bounds, and those of its coarse and its fine faces towards the box.
    """
    cdef Cutter cutter = Cutter(queries, covers)
    cdef Table found, numbers = Table(1), directions = Table(1)
    cdef Table cells = Table(6), faces = Table(6), fine_faces = Table(6)
    cdef Bounds layer
    cdef Bounds *fine
    cdef int64_t *row
    cdef Py_ssize_t query, n
    cdef int direction, axis
    found = Table(8)
    for query in range(boxes.shape[0]):
        cutter.move_to(query)
        for direction in range(2 * dim):
            layer, axis = (<const Bounds *> &boxes[query, 0, 0])[0], direction // 2
            layer.lo[axis] = layer.hi[axis] + 1 if direction % 2 else layer.lo[axis] - 1
            layer.hi[axis] = layer.lo[axis]
            cutter.cut(common(&layer, <const Bounds *> &limits[0, 0, 0]))
            for n in range(cutter.pieces.size):
                row = found.push()
                row[0], row[1] = query, direction
                (<Bounds *> (row + 2))[0] = (<Bounds *> cutter.pieces.data)[n]
    for direction in range(2 * dim):
        for n in range(found.size):
            row = found.data + 8 * n
            if row[1] == direction:
                numbers.push()[0], directions.push()[0] = row[0], direction
                layer = coarsened(<Bounds *> (row + 2), ratio)
                (<Bounds *> cells.push())[0] = layer
                (<Bounds *> faces.push())[0] = faces_towards_fine(layer, direction)
                fine = <Bounds *> fine_faces.push()
                fine[0] = faces_towards_fine((<Bounds *> (row + 2))[0], direction)
    return (
        numbers.to_array().reshape(-1), directions.to_array().reshape(-1), as_bounds(cells),
        as_bounds(faces), as_bounds(fine_faces),
    )


def cell_count(const int64_t[:, :, :] boxes):
    cdef int64_t n, cells, total = 0
    cdef int axis
    for n in range(boxes.shape[0]):
        cells = 1
        for axis in range(3):
            cells *= boxes[n, 1, axis] - boxes[n, 0, axis] + 1
        total += cells
    return total
