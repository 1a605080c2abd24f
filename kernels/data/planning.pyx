"""Builds the rows of copy plans, and the other tables that say which data goes where.

`hits` are rows of struct Hit, whose query n belongs to box numbers[n].
"""

from libc.stdint cimport int64_t
from libc.stdlib cimport qsort

from bounds cimport Bounds, meets
from hits cimport Hit
from windows cimport Transfer, Window

include "placement.pxi"
include "remainders.pxi"

cdef enum:
    TRANSFER_WIDTH = 14


cdef struct Letter:
    Transfer transfer
    int64_t peer
    int64_t place  # in the order of planning


cdef int compare_letters(const void *first, const void *second) noexcept nogil:
    cdef const Letter *a = <Letter *> first
    cdef const Letter *b = <Letter *> second
    return 1 if (a.peer > b.peer if a.peer != b.peer else a.place > b.place) else -1


cdef tuple pack(Table letters, bint is_leaving):
    """Rows with the other rank's side in a buffer, that buffer's points, and its messages."""
    cdef Table rows = Table(TRANSFER_WIDTH)
    cdef const Letter *letter = <Letter *> letters.data
    cdef Transfer *transfer
    cdef Window *packed
    cdef int64_t first = 0, points = 0, plane
    cdef Py_ssize_t n
    if letters.size:
        qsort(letters.data, letters.size, sizeof(Letter), compare_letters)
    extents = []
    for n in range(letters.size):
        transfer = <Transfer *> rows.push()
        transfer[0] = letter[n].transfer
        packed = &transfer.target if is_leaving else &transfer.source
        plane = transfer.n[0] * transfer.n[1]
        packed[0] = Window(points, 0, transfer.n[0], plane, plane * transfer.n[2])
        points += packed.component
        if n + 1 == letters.size or letter[n + 1].peer != letter[n].peer:
            extents.append((letter[n].peer, first, points))
            first = points
    return as_array(rows), points, extents


cdef class Planner:
    """Collects the blocks that this rank sends or receives. All ranks add them in one order."""

    cdef Placement target, source
    cdef Table staying, leaving, arriving

    def __init__(self, Placement target, Placement source):
        self.target, self.source, self.staying = target, source, Table(TRANSFER_WIDTH)
        self.leaving, self.arriving = Table(TRANSFER_WIDTH + 2), Table(TRANSFER_WIDTH + 2)

    cdef int add(
        self, int64_t to, const Bounds *block, int64_t origin, const int64_t *shift, int64_t kind
    ) except -1:
        """Index i of the block, in box `to`, gets index i - shift of box `origin`."""
        cdef bint sends = self.source.owns(origin), receives = self.target.owns(to)
        cdef Table letters = self.leaving if sends else self.arriving
        cdef Letter *letter
        cdef Transfer *transfer
        cdef int64_t lo[3]
        cdef int axis
        if sends and receives:
            transfer = <Transfer *> self.staying.push()
        elif sends or receives:
            letter = <Letter *> letters.push()
            letter.peer = self.target.owners[to] if sends else self.source.owners[origin]
            letter.place, transfer = letters.size, &letter.transfer
        else:
            return 0
        for axis in range(3):
            lo[axis] = block.lo[axis] - shift[axis]
            transfer.n[axis] = block.hi[axis] - block.lo[axis] + 1
        transfer.target = self.target.window(to, block.lo)
        transfer.source, transfer.kind = self.source.window(origin, lo), kind
        return 0

    cdef tuple finish(self):
        mail = None
        if self.leaving.size or self.arriving.size:
            mail = pack(self.leaving, True), pack(self.arriving, False)
        return self.target.points, self.source.points, as_array(self.staying), mail


cdef int64_t[3] NO_SHIFT = [0, 0, 0]


cdef inline const Hit *first_hit(const int64_t[:, ::1] hits) noexcept:
    return <const Hit *> &hits[0, 0] if hits.shape[0] else NULL


def plan_overlaps(
    Placement target, const int64_t[:] numbers, Placement source, const int64_t[:, ::1] hits,
    bint ghosts_only=False, const int64_t[::1] offset=None,
):
    """Copies what the queries have found. They lay at `offset` from the target's cells."""
    cdef Planner planner = Planner(target, source)
    cdef Table parts = Table(6)
    cdef const Hit *found = first_hit(hits)
    cdef Hit hit
    cdef int64_t number
    cdef Py_ssize_t n, part
    cdef int axis
    for n in range(hits.shape[0]):
        hit = found[n]
        number, parts.size = numbers[hit.query], 0
        for axis in range(0 if offset is None else 3):
            hit.overlap.lo[axis] -= offset[axis]
            hit.overlap.hi[axis] -= offset[axis]
            hit.shift[axis] -= offset[axis]
        if ghosts_only and meets(&hit.overlap, target.boxes + number):
            push_remainder(parts, hit.overlap, target.boxes + number)
        else:
            push_bounds(parts)[0] = hit.overlap
        for part in range(parts.size):
            planner.add(number, <Bounds *> parts.data + part, hit.box, hit.shift, 0)
    return planner.finish()


def plan_shift(Placement target, Placement source, const int64_t[::1] offset):
    """Index i of each box gets index i + offset of the same box, perhaps a ghost cell."""
    cdef Planner planner = Planner(target, source)
    cdef int64_t[3] shift = [-offset[0], -offset[1], -offset[2]]
    cdef int64_t row, number
    for row in range(target.numbers.size):
        number = target.numbers.data[row]
        planner.add(number, target.boxes + number, number, shift, 0)
    return planner.finish()


include "gaps.pxi"
include "interface.pxi"
