# Finds the cells in and around a level's boxes that it does not cover, and the coarse cells that it
# does.

from libc.stdint cimport int64_t

from bounds cimport Bounds, floor_div, is_empty, meets, volume
from hits cimport Hit


cdef inline Bounds common(const Bounds *a, const Bounds *b) noexcept:
    cdef Bounds both
    cdef int axis
    for axis in range(3):
        both.lo[axis], both.hi[axis] = max(a.lo[axis], b.lo[axis]), min(a.hi[axis], b.hi[axis])
    return both


cdef inline Bounds coarsened(Bounds box, int64_t ratio, int dim) noexcept:
    cdef int axis
    for axis in range(dim):
        box.lo[axis], box.hi[axis] = floor_div(box.lo[axis], ratio), floor_div(box.hi[axis], ratio)
    return box


cdef inline Bounds refined(Bounds box, int64_t ratio, int dim) noexcept:
    cdef int axis
    for axis in range(dim):
        box.lo[axis], box.hi[axis] = box.lo[axis] * ratio, (box.hi[axis] + 1) * ratio - 1
    return box


cdef class Cutter:
    """Goes through the queries in order, and takes what each has found out of given bounds."""

    cdef const Hit *first
    cdef const Hit *end
    cdef Py_ssize_t left
    cdef Table pending, pieces

    @staticmethod
    cdef Cutter of(const int64_t[:, ::1] hits):
        cdef Cutter cutter = Cutter()
        cutter.end, cutter.left = first_hit(hits), hits.shape[0]
        cutter.pending, cutter.pieces = Table(6), Table(6)
        return cutter

    cdef double move_to(self, int64_t query) noexcept:
        """Gives the cells that it has found."""
        cdef double cells = 0
        self.first = self.end
        while self.left and self.end.query == query:
            cells += volume(&self.end.overlap)
            self.end, self.left = self.end + 1, self.left - 1
        return cells

    cdef int cut(self, Bounds piece) except -1:
        """Set `pieces` to what is left. The largest cover goes first, which leaves few."""
        cdef const Hit *hit
        cdef Bounds overlap, largest
        cdef double most
        self.pieces.size = 0
        if not is_empty(&piece):
            push_bounds(self.pending)[0] = piece
        while self.pending.size:
            self.pending.size -= 1
            piece, most, hit = (<Bounds *> self.pending.data)[self.pending.size], 0, self.first
            while hit != self.end:
                if meets(&piece, &hit.overlap):
                    overlap = common(&piece, &hit.overlap)
                    if volume(&overlap) > most:
                        largest, most = overlap, volume(&overlap)
                hit += 1
            if most:
                push_remainder(self.pending, piece, &largest)
            else:
                push_bounds(self.pieces)[0] = piece
        return 0


def find_gaps(
    Placement target, const int64_t[:] numbers, int64_t ghosts, const int64_t[:, ::1] hits,
    const int64_t[:, :, ::1] limits, int64_t ratio,
):
    """Disjoint pieces of the grown boxes, within the limits, where nothing was found; or None.

    Gives the bounds of the coarse cells under each and its owner; and for the local ones their
    regions, and the coarse cells before each and under all.
    """
    cdef Cutter cutter = Cutter.of(hits)
    cdef Table coarse = Table(6), owners = Table(1), starts = Table(1)
    cdef Table regions = Table(REGION_WIDTH)
    cdef Bounds wanted, piece, parents
    cdef int64_t number, cells = 0
    cdef Py_ssize_t query, n
    for query in range(numbers.shape[0]):
        number = numbers[query]
        wanted = target.grown_box(number, ghosts)
        wanted = common(&wanted, <const Bounds *> &limits[0, 0, 0])
        if cutter.move_to(query) == volume(&wanted):
            continue
        cutter.cut(wanted)
        for n in range(cutter.pieces.size):
            piece = (<Bounds *> cutter.pieces.data)[n]
            parents = coarsened(piece, ratio, target.dim)
            push_bounds(coarse)[0], owners.push()[0] = parents, target.owners[number]
            if target.owns(number):
                target.push_region(regions, number, piece)
                starts.push()[0] = cells
                cells += <int64_t> volume(&parents)
    if not coarse.size:
        return None
    starts.push()[0] = cells
    return as_array(coarse, (2, 3)), as_array(owners, ()), as_array(regions), as_array(starts, ())


def plan_averaging(
    Placement coarse, Placement fine, const int64_t[:] numbers, const int64_t[:, ::1] hits,
    int64_t ratio,
):
    """For hits of the coarsened boxes: the regions of local parents, and of their local children.

    Then, unless there are none, the means that go between ranks: their regions in a buffer, those
    of their children, and the plan from that buffer to the parents.
    """
    cdef Table parents = Table(REGION_WIDTH), children = Table(REGION_WIDTH)
    cdef Table sent = Table(6), senders = Table(1), targets = Table(1)
    cdef Table leaving = Table(REGION_WIDTH)
    cdef const Hit *hit = first_hit(hits)
    cdef int64_t n, number
    for n in range(hits.shape[0]):
        number = numbers[hit[n].query]
        if fine.owns(number) and coarse.owns(hit[n].box):
            coarse.push_region(parents, hit[n].box, hit[n].overlap)
            fine.push_region(children, number, refined(hit[n].overlap, ratio, fine.dim))
        elif fine.owns(number) or coarse.owns(hit[n].box):
            push_bounds(sent)[0], senders.push()[0] = hit[n].overlap, fine.owners[number]
            targets.push()[0] = hit[n].box
            if fine.owns(number):
                fine.push_region(leaving, number, refined(hit[n].overlap, ratio, fine.dim))
    if not sent.size:
        return as_array(parents), as_array(children), None
    cdef Placement means = fine.beside(sent, senders)
    cdef Planner planner = Planner(coarse, means)
    for n in range(sent.size):
        planner.add(targets.data[n], means.boxes + n, n, NO_SHIFT, 0)
    mail = means.valid_regions(), as_array(leaving), planner.finish()
    return as_array(parents), as_array(children), mail
