# The tables of a flux register. A direction is 2 axis + side, as seen from the fine box.

from libc.stdint cimport int64_t

from bounds cimport Bounds, volume
from hits cimport Hit
from windows cimport Region


cdef inline Bounds faces_towards_fine(Bounds cells, int64_t direction) noexcept:
    cells.lo[direction // 2] += 1 - direction % 2
    cells.hi[direction // 2] += 1 - direction % 2
    return cells


cdef class Patches:
    """Flat patches of faces, each on the faces along one axis of a box of a level."""

    cdef Placement level
    cdef Table faces, owners, numbers, axes

    def __init__(self, Placement level):
        self.level, self.faces = level, Table(6)
        self.owners, self.numbers, self.axes = Table(1), Table(1), Table(1)

    cdef int push(self, int64_t number, int64_t axis, Bounds faces) except -1:
        push_bounds(self.faces)[0], self.owners.push()[0] = faces, self.level.owners[number]
        self.numbers.push()[0], self.axes.push()[0] = number, axis
        return 0

    cdef Placement placed(self):
        return self.level.beside(self.faces, self.owners)

    cdef tuple taps(self, Placement placed):
        """The `table` and the `starts` of FluxTaps, and the points of its buffer."""
        cdef Table table = Table(9), starts = Table(1), keys = Table(1)
        cdef const Region *patch = <Region *> placed.fabs.data
        cdef int64_t *entry
        cdef int64_t n, number, key
        cdef int axis
        for n in range(3 * self.level.numbers.size + 2):
            starts.push()[0] = 0
        for n in range(placed.numbers.size):
            number = placed.numbers.data[n]
            key = 3 * self.level.row(self.numbers.data[number]) + self.axes.data[number]
            keys.push()[0] = key
            starts.data[key + 2] += 1
            table.push()
        for key in range(1, starts.size):
            starts.data[key] += starts.data[key - 1]
        for n in range(keys.size):
            key = keys.data[n]
            entry = table.data + 9 * starts.data[key + 1]
            starts.data[key + 1] += 1
            entry[0], entry[1], entry[8] = key // 3, key % 3, patch[n].window.start
            for axis in range(3):
                entry[2 + axis], entry[5 + axis] = patch[n].lo[axis], patch[n].n[axis]
        starts.size -= 1
        return as_array(table, None, True), as_array(starts, (), True), placed.points


def tabulate_taps(
    Placement level, const int64_t[:] numbers, const int64_t[:] axes, const int64_t[:, :, :] faces
):
    """What FluxTaps needs, for patch n on faces[n] along axes[n] of box numbers[n]."""
    cdef Patches patches = Patches(level)
    cdef Py_ssize_t n
    for n in range(numbers.shape[0]):
        patches.push(numbers[n], axes[n], bounds_at(faces, n))
    return patches.taps(patches.placed())


cdef class Interface:
    """Layers of uncovered coarse `cells` on the faces of fine boxes, in the order of directions.

    The queries were the boxes, grown by a cell. `limits` are the coarse level's.
    """

    cdef Table layers, directions
    cdef Placement means
    cdef readonly object cells, fine_taps, fine_regions, mean_regions

    def __init__(
        self, Placement fine, const int64_t[:] numbers, const int64_t[:, ::1] hits,
        const int64_t[:, :, ::1] limits, const int64_t[::1] period, int64_t ratio,
    ):
        cdef Cutter cutter = Cutter.of(hits)
        cdef Table found = Table(8), faces = Table(6)
        cdef Patches patches = Patches(fine)
        cdef Bounds layer, room = (<const Bounds *> &limits[0, 0, 0])[0]
        cdef int64_t *row
        cdef Py_ssize_t query, n
        cdef int direction, axis
        for axis in range(fine.dim):
            if not period[axis]:
                room.lo[axis] *= ratio
                room.hi[axis] = (room.hi[axis] + 1) * ratio - 1
        for query in range(numbers.shape[0]):
            cutter.move_to(query)
            for direction in range(2 * fine.dim):
                layer, axis = fine.boxes[numbers[query]], direction // 2
                layer.lo[axis] = layer.hi[axis] + 1 if direction % 2 else layer.lo[axis] - 1
                layer.hi[axis] = layer.lo[axis]
                cutter.cut(common(&layer, &room))
                for n in range(cutter.pieces.size):
                    row = found.push()
                    row[0], row[1] = numbers[query], direction
                    (<Bounds *> (row + 2))[0] = (<Bounds *> cutter.pieces.data)[n]
        self.layers, self.directions = Table(6), Table(1)
        for direction in range(2 * fine.dim):
            for n in range(found.size):
                row = found.data + 8 * n
                if row[1] == direction:
                    layer = (<Bounds *> (row + 2))[0]
                    patches.push(row[0], direction // 2, faces_towards_fine(layer, direction))
                    layer = coarsened(layer, ratio, fine.dim)
                    push_bounds(self.layers)[0], self.directions.push()[0] = layer, direction
                    push_bounds(faces)[0] = faces_towards_fine(layer, direction)
        cdef Placement placed = patches.placed()
        self.means = fine.beside(faces, patches.owners)
        self.cells, self.fine_taps = as_array(self.layers, (2, 3)), patches.taps(placed)
        self.fine_regions, self.mean_regions = placed.valid_regions(), self.means.valid_regions()

    def connect(self, Placement coarse, const int64_t[:, ::1] hits):
        """For the hits of the `cells`; None unless they cover those.

        Gives the coarse taps; the plans from the fine means to the taps, and from the taps to the
        cells, by direction; and the local cells as rows of (fab, lo xyz, shape xyz).
        """
        cdef Patches patches = Patches(coarse)
        cdef Table cells = Table(6), corrected = Table(7)
        cdef const Hit *hit = first_hit(hits)
        cdef Bounds *layer
        cdef double missing = 0
        cdef int64_t shift[3]
        cdef int64_t n, direction
        cdef int axis
        for n in range(self.layers.size):
            missing += volume(<Bounds *> self.layers.data + n)
        for n in range(hits.shape[0]):
            layer, direction = push_bounds(cells), self.directions.data[hit[n].query]
            for axis in range(3):
                layer.lo[axis] = hit[n].overlap.lo[axis] - hit[n].shift[axis]
                layer.hi[axis] = hit[n].overlap.hi[axis] - hit[n].shift[axis]
            missing -= volume(layer)
            patches.push(hit[n].box, direction // 2, faces_towards_fine(layer[0], direction))
        if missing:
            return None
        cdef Placement taps = patches.placed()
        cdef Planner subtraction = Planner(taps, self.means), correction = Planner(coarse, taps)
        for n in range(hits.shape[0]):
            for axis in range(3):
                shift[axis] = -hit[n].shift[axis]
            subtraction.add(n, taps.boxes + n, hit[n].query, shift, 0)
            if coarse.owns(hit[n].box):
                layer, direction = <Bounds *> cells.data + n, self.directions.data[hit[n].query]
                for axis in range(3):
                    shift[axis] = layer.lo[axis] - taps.boxes[n].lo[axis]
                correction.add(hit[n].box, layer, n, shift, direction)
                push_piece(corrected, coarse.row(hit[n].box), layer)
        plans = subtraction.finish(), correction.finish()
        return patches.taps(taps), *plans, as_array(corrected, None, True)
