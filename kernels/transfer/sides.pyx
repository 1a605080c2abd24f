"""Fills the ghost cells beyond the sides of the domain, one axis after another.

`limits` are the bounds of the domain, endless along periodic axes, and rules[axis, side] is a Rule.
`chosen` are rows of `valid`, the regions of the fabs; None stands for all.
"""

from libc.stdint cimport int64_t

from bounds cimport Bounds
from sharing cimport FEW_VALUES, share
from windows cimport Region, offset

include "table.pxi"

cpdef enum Rule:
    LEAVE
    REPEAT
    MIRROR


cdef struct Sides:
    const Bounds *limits
    const int64_t *rules
    int64_t ghosts
    int dim


cdef struct Job:
    Sides sides
    const Region *valid
    const int64_t *chosen
    const double *signs
    const double *inflow[6]  # by axis and side
    double *data
    int64_t components
    int first_axis, end_axis


cdef inline int64_t depth(const Sides *sides, const Region *fab, int axis, int side) noexcept nogil:
    """The layers to fill beyond that side."""
    if sides.rules[2 * axis + side] == LEAVE:
        return 0
    if side:
        return fab.lo[axis] + fab.n[axis] - 1 + sides.ghosts - sides.limits.hi[axis]
    return sides.limits.lo[axis] - fab.lo[axis] + sides.ghosts


cdef inline Bounds section(const Sides *sides, const Region *fab, int axis) noexcept nogil:
    """The fab's array, less what lies beyond the sides of later axes."""
    cdef Bounds cells
    cdef int64_t ghosts
    cdef int other
    for other in range(3):
        ghosts = sides.ghosts if other < sides.dim else 0
        cells.lo[other] = fab.lo[other] - ghosts
        cells.hi[other] = fab.lo[other] + fab.n[other] - 1 + ghosts
        if other > axis:
            cells.lo[other] = max(cells.lo[other], sides.limits.lo[other])
            cells.hi[other] = min(cells.hi[other], sides.limits.hi[other])
    return cells


cdef inline void set_layer(
    double *u, const double *origin, double factor, int64_t count, int64_t step, int64_t lines,
    int64_t line,
) noexcept nogil:
    """To factor * origin, or without an origin to the factor."""
    cdef int64_t i, j
    for j in range(lines):
        if origin == NULL:
            for i in range(count):
                u[j * line + i * step] = factor
        else:
            for i in range(count):
                u[j * line + i * step] = factor * origin[j * line + i * step]


cdef void fill_axis(const Job *job, const Region *fab, int64_t c, int axis) noexcept nogil:
    """For one component."""
    cdef const Sides *sides = &job.sides
    cdef double *u = job.data + offset(&fab.window, job.components, c, 0, 0)
    cdef int64_t depths[2]
    cdef int64_t strides[3]
    cdef int side, is_inflow, a = axis == 0, b = 1 if axis == 2 else 2
    depths[0], depths[1] = depth(sides, fab, axis, 0), depth(sides, fab, axis, 1)
    if depths[0] <= 0 and depths[1] <= 0:
        return
    cdef Bounds cells = section(sides, fab, axis)
    cdef int64_t layer, outwards
    cdef int64_t count = cells.hi[a] - cells.lo[a] + 1, lines = cells.hi[b] - cells.lo[b] + 1
    cdef double *edge
    cdef const double *origin
    cdef double factor
    strides[0], strides[1], strides[2] = 1, fab.window.row, fab.window.plane
    u += (cells.lo[a] - fab.lo[a]) * strides[a] + (cells.lo[b] - fab.lo[b]) * strides[b]
    # Layer by layer: in a narrow domain a mirror image is a ghost cell of the other side.
    for is_inflow in range(2):
        for layer in range(max(depths[0], depths[1])):
            for side in range(2):
                if layer >= depths[side] or (is_inflow and not job.inflow[2 * axis + side]):
                    continue
                outwards = strides[axis] if side else -strides[axis]
                edge = u + strides[axis] * (
                    (sides.limits.hi[axis] if side else sides.limits.lo[axis]) - fab.lo[axis]
                )
                origin = edge - outwards * layer * (sides.rules[2 * axis + side] == MIRROR)
                factor = job.signs[(2 * axis + side) * job.components + c]
                if is_inflow:
                    origin, factor = NULL, job.inflow[2 * axis + side][c]
                edge += outwards * (layer + 1)
                if axis:
                    set_layer(edge, origin, factor, count, 1, lines, strides[b])
                else:
                    set_layer(edge, origin, factor, count, strides[1], lines, strides[b])


cdef void fill_some(void *shared, int64_t first, int64_t end, int _) noexcept nogil:
    """A task is one component of a fab."""
    cdef const Job *job = <const Job *> shared
    cdef int64_t task, components = job.components
    cdef int axis
    for task in range(first, end):
        for axis in range(job.first_axis, job.end_axis):
            fill_axis(job, job.valid + job.chosen[task // components], task % components, axis)


cdef class Filler:
    """Copies cells times signs[axis, side, component], and then sets any inflow values."""

    cdef Sides sides
    cdef const double[:, :, ::1] signs
    cdef object holders

    def __init__(
        self, const int64_t[:, :, ::1] limits, const int64_t[:, ::1] rules,
        const double[:, :, ::1] signs,
    ):
        self.sides = Sides(<const Bounds *> &limits[0, 0, 0], &rules[0, 0], 0, rules.shape[0])
        self.signs, self.holders = signs, (limits.base, rules.base)

    def __reduce__(self):
        return Filler, (*self.holders, self.signs.base)

    def fill(
        self, const int64_t[:, ::1] valid, const int64_t[::1] chosen, int64_t ghosts, inflow,
        double[::1] data, int first_axis, int end_axis, int threads,
    ):
        """inflow[axis, side] has a value per component."""
        cdef Job job
        cdef Table outer = Table(1)
        cdef const Region *fab
        cdef const double[::1] constants
        cdef int64_t n, row, components = self.signs.shape[2], values = 0
        cdef int axis, side
        job.sides = self.sides
        job.sides.ghosts = ghosts
        for n in range(valid.shape[0] if chosen is None else chosen.shape[0]):
            row = n if chosen is None else chosen[n]
            fab = <const Region *> &valid[row, 0]
            for axis in range(first_axis, end_axis):
                if depth(&job.sides, fab, axis, 0) > 0 or depth(&job.sides, fab, axis, 1) > 0:
                    outer.push()[0] = row
                    values += fab.window.component // fab.n[axis] * components
                    break
        if not outer.size:
            return
        for n in range(6):
            job.inflow[n] = NULL
        for (axis, side), constants in inflow.items():
            if not (0 <= axis < 3 and 0 <= side < 2 and constants.shape[0] == components):
                raise ValueError(f"inflow needs an axis, a side and {components} values")
            job.inflow[2 * axis + side] = &constants[0]
        job.valid, job.chosen, job.data = <const Region *> &valid[0, 0], outer.data, &data[0]
        job.signs, job.components = &self.signs[0, 0, 0], components
        job.first_axis, job.end_axis = first_axis, end_axis
        with nogil:
            share(fill_some, &job, outer.size * components, threads if values > FEW_VALUES else 1)

    def strips(self, const int64_t[:, ::1] valid, const int64_t[::1] chosen, int64_t ghosts):
        """The (side, cells) that `fill` sets, in a list per axis.

        The cells are rows of (fab, lo xyz, shape xyz). Sides without any are left out.
        """
        cdef Sides sides = self.sides
        cdef Table strips = Table(7)
        cdef int64_t n, row
        cdef int axis, side
        sides.ghosts, found = ghosts, []
        for axis in range(sides.dim):
            found.append([])
            for side in range(2):
                strips.size = 0
                for n in range(valid.shape[0] if chosen is None else chosen.shape[0]):
                    row = n if chosen is None else chosen[n]
                    push_strip(strips, &sides, <const Region *> &valid[row, 0], row, axis, side)
                if strips.size:
                    found[axis].append((side, strips.to_array()))
        return found


cdef int push_strip(
    Table strips, const Sides *sides, const Region *fab, int64_t number, int axis, int side
) except -1:
    cdef int64_t layers = depth(sides, fab, axis, side)
    if layers <= 0:
        return 0
    cdef Bounds cells = section(sides, fab, axis)
    cdef int64_t *row = strips.push()
    cdef int other
    row[0] = number
    for other in range(3):
        row[1 + other], row[4 + other] = cells.lo[other], cells.hi[other] - cells.lo[other] + 1
    row[4 + axis] = layers
    if side:
        row[1 + axis] = sides.limits.hi[axis] + 1
    return 0
