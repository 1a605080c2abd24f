# Finds where boxes lie in a rank's buffer.

from cpython.bytearray cimport PyByteArray_FromStringAndSize
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t

from bounds cimport Bounds
from windows cimport Region, Window

import numpy as np

include "table.pxi"

cdef enum:
    REGION_WIDTH = 11

cdef object ndarray = np.ndarray, INTEGER = np.dtype(np.int64)


cdef object as_array(Table rows, tuple shape=None, bint is_frozen=False):
    """In one call of NumPy, since a regrid makes dozens. `shape` is that of a row."""
    cdef Py_ssize_t size = rows.size * rows.width * sizeof(int64_t)
    cdef object content
    if is_frozen:
        content = PyBytes_FromStringAndSize(<char *> rows.data, size)
    else:
        content = PyByteArray_FromStringAndSize(<char *> rows.data, size)
    return ndarray((rows.size,) + ((rows.width,) if shape is None else shape), INTEGER, content)


cdef inline Bounds *push_bounds(Table boxes) except NULL:
    return <Bounds *> boxes.push()


cdef class Placement:
    """The arrays over the boxes that `rank` owns, with their ghost cells, laid end to end.

    Of the other ranks' boxes it reads only the owners, and keeps nothing.
    """

    cdef const Bounds *boxes
    cdef const int64_t *owners
    cdef object holders
    cdef Table numbers, fabs
    cdef Table slots  # a hash table of the rows of the local boxes
    cdef int64_t rank, ghosts
    cdef int dim
    cdef readonly int64_t points

    def __init__(
        self, const int64_t[:, :, ::1] boxes, const int64_t[::1] owners, int64_t rank,
        int64_t ghosts, int dim,
    ):
        self.holders, self.rank, self.ghosts, self.dim = (boxes, owners), rank, ghosts, dim
        if boxes.shape[0]:
            self.boxes, self.owners = <const Bounds *> &boxes[0, 0, 0], &owners[0]
        self.place(boxes.shape[0])

    cdef Placement beside(self, Table boxes, Table owners):
        """One of other boxes, without ghost cells. The tables must not change afterwards."""
        cdef Placement other = Placement.__new__(Placement)
        other.holders, other.rank, other.dim = (boxes, owners), self.rank, self.dim
        other.boxes, other.owners = <Bounds *> boxes.data, owners.data
        other.place(boxes.size)
        return other

    cdef int place(self, int64_t count) except -1:
        cdef Region *fab
        cdef int64_t number, row, rank = self.rank
        cdef const int64_t *owners = self.owners
        self.numbers, self.fabs, self.slots = Table(1), Table(REGION_WIDTH), Table(1)
        for number in range(count):
            if owners[number] == rank:
                self.numbers.push()[0] = number
        while self.slots.size < 2 * self.numbers.size or self.slots.size & (self.slots.size - 1):
            self.slots.push()[0] = -1
        for row in range(self.numbers.size):
            number = self.numbers.data[row]
            self.slots.data[self.slot(number)] = row
            fab = <Region *> self.fabs.push()
            fab.window.start = self.points
            fab[0] = self.region(number, self.boxes + number)
            self.points += fab.window.component
        return 0

    cdef inline int64_t slot(self, int64_t number) noexcept:
        cdef int64_t mask = self.slots.size - 1, slot = number & mask, step = 0
        while self.slots.data[slot] >= 0 and self.numbers.data[self.slots.data[slot]] != number:
            step += 1
            slot = (slot + step) & mask
        return slot

    cdef inline bint owns(self, int64_t number) noexcept:
        return self.owners[number] == self.rank

    cdef inline int64_t row(self, int64_t number) noexcept:
        """The place of a local box among those of this rank."""
        return self.slots.data[self.slot(number)]

    cdef inline Bounds grown_box(self, int64_t number, int64_t cells) noexcept:
        cdef Bounds box = self.boxes[number]
        cdef int axis
        for axis in range(self.dim):
            box.lo[axis] -= cells
            box.hi[axis] += cells
        return box

    cdef inline Window window(self, int64_t number, const int64_t *lo) noexcept:
        """The start is 0 in another rank's box."""
        cdef Bounds array = self.grown_box(number, self.ghosts)
        cdef int64_t strides[4]
        cdef int64_t corner = 0, start = 0
        cdef int axis
        if self.owns(number):
            start = (<Region *> self.fabs.data)[self.row(number)].window.start
        strides[0] = 1
        for axis in range(3):
            corner += strides[axis] * (lo[axis] - array.lo[axis])
            strides[axis + 1] = strides[axis] * (array.hi[axis] - array.lo[axis] + 1)
        return Window(start, corner, strides[1], strides[2], strides[3])

    cdef inline Region region(self, int64_t number, const Bounds *cells) noexcept:
        cdef Region region
        cdef int axis
        for axis in range(3):
            region.lo[axis], region.n[axis] = cells.lo[axis], cells.hi[axis] - cells.lo[axis] + 1
        region.window = self.window(number, cells.lo)
        return region

    cdef inline int push_region(self, Table rows, int64_t number, Bounds cells) except -1:
        (<Region *> rows.push())[0] = self.region(number, &cells)
        return 0

    def local(self):
        """The numbers of this rank's boxes."""
        return as_array(self.numbers, ())

    def valid_regions(self):
        return as_array(self.fabs)

    def fab_table(self):
        cdef Table rows = Table(7)
        cdef const Region *fab = <Region *> self.fabs.data
        cdef Py_ssize_t n
        for n in range(self.fabs.size):
            push_piece(rows, fab[n].window.start, self.boxes + self.numbers.data[n])
        return as_array(rows, None, True)

    def start(self, int64_t number):
        """The points in the buffer before a local box."""
        return self.window(number, self.boxes[number].lo).start

    def grown(self, const int64_t[:] numbers, int64_t cells):
        """The bounds of those boxes, with that many more cells on every side."""
        cdef Table boxes = Table(6)
        cdef Py_ssize_t n
        for n in range(numbers.shape[0]):
            push_bounds(boxes)[0] = self.grown_box(numbers[n], cells)
        return as_array(boxes, (2, 3))

    def regions(self, const int64_t[:] numbers, const int64_t[:, :, :] corners, bint local_only):
        """Rows of struct Region, for bounds corners[n] in the array of box numbers[n]."""
        cdef Table rows = Table(REGION_WIDTH)
        cdef Py_ssize_t n
        for n in range(numbers.shape[0]):
            if not local_only or self.owns(numbers[n]):
                self.push_region(rows, numbers[n], bounds_at(corners, n))
        return as_array(rows)


cdef inline Bounds bounds_at(const int64_t[:, :, :] corners, Py_ssize_t n) noexcept:
    cdef Bounds box
    cdef int axis
    for axis in range(3):
        box.lo[axis], box.hi[axis] = corners[n, 0, axis], corners[n, 1, axis]
    return box


cdef int push_piece(Table rows, int64_t first, const Bounds *cells) except -1:
    """A row of (first, lo xyz, shape xyz)."""
    cdef int64_t *row = rows.push()
    cdef int axis
    row[0] = first
    for axis in range(3):
        row[1 + axis], row[4 + axis] = cells.lo[axis], cells.hi[axis] - cells.lo[axis] + 1
    return 0


def regions_in_fabs(
    const int64_t[:, ::1] fabs, int64_t ghosts, int dim, const int64_t[:, :] pieces
):
    """Rows of struct Region, for rows of (row of the fab table, lo xyz, shape xyz)."""
    cdef Table rows = Table(REGION_WIDTH)
    cdef Region *region
    cdef const int64_t *fab
    cdef int64_t strides[4]
    cdef int64_t corner, reach
    cdef Py_ssize_t n
    cdef int axis
    strides[0] = 1
    for n in range(pieces.shape[0]):
        fab, region, corner = &fabs[pieces[n, 0], 0], <Region *> rows.push(), 0
        for axis in range(3):
            reach = ghosts if axis < dim else 0
            region.lo[axis], region.n[axis] = pieces[n, 1 + axis], pieces[n, 4 + axis]
            corner += strides[axis] * (region.lo[axis] - fab[1 + axis] + reach)
            strides[axis + 1] = strides[axis] * (fab[4 + axis] + 2 * reach)
        region.window = Window(fab[0], corner, strides[1], strides[2], strides[3])
    return as_array(rows)


def address(const double[::1] values):
    return <size_t> &values[0]
