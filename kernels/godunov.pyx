"""The operator-split Godunov step of a two-gas mixture, over all of a rank's fabs.

Each sweep also advances the ghost rows that later sweeps read, so one ghost fill serves a step.
"""

from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, uintptr_t

from simd cimport LANES, all_lanes, both, every_lane, lane, splat, vec, vmax

import numpy as np

include "bundles.pxi"
include "gas_mixture.pxi"
include "gas_riemann.pxi"
include "gas_tracing.pxi"
include "gas_positivity.pxi"
include "gas_pencil.pxi"

cdef enum:
    TAP_SETS = 2


cdef enum Order:
    FORWARD
    REVERSE
    BOTH


cdef struct Fab:
    # A row of MultiFab.fab_table.
    int64_t start
    int64_t lo[3]
    int64_t n[3]


cdef struct Tap:
    # A row of FluxTaps.table.
    int64_t fab
    int64_t axis
    int64_t lo[3]
    int64_t n[3]
    int64_t start


cdef struct Taps:
    const Tap *first
    const Tap *end
    double *buffer


cdef inline double largest_lane(const vec *x) noexcept nogil:
    cdef double largest = lane(x, 0)
    cdef int n
    for n in range(1, LANES):
        largest = max(largest, lane(x, n))
    return largest


cdef class Sweeper:
    """Work space and settings for the fabs of one level."""

    cdef int dim
    cdef int64_t components, ghosts
    cdef int64_t[:, ::1] component_of  # [axis, slot]
    cdef vec *staged  # a bundle whose lanes are not contiguous in the fab: [cell * slots + slot]
    cdef list memory
    cdef const double[::1] dx
    cdef bint is_axisymmetric
    cdef double dt, tap_weight, courant
    cdef Taps remaining[TAP_SETS]

    def __init__(self, int dim, int64_t components, int64_t ghosts):
        self.dim, self.components, self.ghosts = dim, components, ghosts
        self.component_of = np.array([slot_components(axis, dim, components) for axis in range(3)])
        self.memory = []

    cdef int equip(self, Pencil *pencil, fabs, gas, const double[::1] dx) except -1:
        """A pencil holds vectors, so it lives on the stack, which is aligned for them."""
        cdef int64_t longest = np.asarray(fabs)[:, 4:].max(initial=1)
        cdef int axis
        pencil.gas = mixture_of(gas)
        pencil.dim = self.dim
        pencil.slots = self.component_of.shape[1]
        for axis in range(3):
            pencil.inverse_dx[axis] = 1 / dx[axis] if axis < self.dim else 0
        self.staged = <vec *> self.allocate(longest, pencil.slots * sizeof(vec))
        pencil.fluxes = <vec *> self.allocate(longest, pencil.slots * sizeof(vec))
        pencil.fractions = <vec *> self.allocate(longest, pencil.slots * sizeof(vec))
        pencil.rate = splat(0)
        pencil.physical = every_lane()
        return 0

    cdef void *allocate(self, int64_t cells, int64_t size) except NULL:
        """Zeroed, aligned room for that many cells and their ghosts. Points at cell 0."""
        cdef unsigned char[::1] room = np.zeros((cells + 2 * GHOSTS) * size + sizeof(vec), np.uint8)
        self.memory.append(room)
        return &room[sizeof(vec) - <uintptr_t> &room[0] % sizeof(vec) + GHOSTS * size]

    cdef int64_t size_of(self, const Fab *fab) noexcept nogil:
        cdef int64_t size = 1
        cdef int axis
        for axis in range(self.dim):
            size *= fab.n[axis] + 2 * self.ghosts
        return size

    cdef void plan_lines(
        self, const Fab *fab, int axis, const bint *still_to_sweep, Lines *lines, Bundle *bundle
    ) noexcept nogil:
        """Set up the lines along an axis, from their first valid cell."""
        cdef int64_t stride = 1, ghosts, margin
        cdef int other, side = 0
        lines.origin = 0
        for other in range(3):
            ghosts = self.ghosts if other < self.dim else 0
            lines.origin += ghosts * stride
            if other == axis:
                bundle.stride = stride
            else:
                margin = GHOSTS if still_to_sweep[other] else 0
                lines.lo[side] = lines.next[side] = -margin
                lines.end[side] = fab.n[other] + margin
                lines.stride[side] = stride
                side += 1
            stride *= fab.n[other] + 2 * ghosts

    cdef void stage(
        self, const Bundle *bundle, int axis, const double *data, int64_t size, int64_t first,
        int64_t count,
    ) noexcept nogil:
        cdef int64_t slot, slots = self.component_of.shape[1]
        for slot in range(slots):
            if self.component_of[axis, slot] != ABSENT:
                read_lines(
                    bundle, data + self.component_of[axis, slot] * size + first * bundle.stride,
                    count, self.staged + first * slots + slot, slots,
                )

    cdef void advance_bundle(
        self, Pencil *pencil, const Bundle *bundle, const double *source, double *target,
        int64_t size,
    ) noexcept nogil:
        cdef int64_t slot, slots = pencil.slots, first = bundle.offset[0]
        cdef const int64_t *component_of = &self.component_of[pencil.axis, 0]
        cdef Track *track = &pencil.track
        if bundle.in_halves and bundle.offset[HALF] == first + HALF:
            track.source, track.target = source + first, target + first
            track.stride, track.scalar_stride = bundle.stride, size
            for slot in range(GAS_SLOTS):
                track.gas_offset[slot] = component_of[slot] * size
            advance_pencil(pencil)
            return
        self.stage(bundle, pencil.axis, source, size, -GHOSTS, pencil.n + 2 * GHOSTS)
        track.source = track.target = <double *> self.staged
        track.stride, track.scalar_stride = slots * LANES, LANES
        for slot in range(GAS_SLOTS):
            track.gas_offset[slot] = slot * LANES
        advance_pencil(pencil)
        for slot in range(slots):
            if component_of[slot] != ABSENT:
                write_lines(
                    bundle, target + component_of[slot] * size, pencil.n, self.staged + slot, slots
                )

    cdef void sweep(
        self, Pencil *pencil, const Fab *fab, const bint *still_to_sweep, const double *source,
        double *target, const Taps *taps,
    ) noexcept nogil:
        cdef Lines lines
        cdef Bundle bundle, upcoming
        self.plan_lines(fab, pencil.axis, still_to_sweep, &lines, &upcoming)
        cdef int64_t ahead, size = self.size_of(fab)
        cdef const Tap *tap
        cdef int n
        cdef bint has_more = next_bundle(&lines, &upcoming)
        pencil.n = fab.n[pencil.axis]
        pencil.keeps_fluxes = taps[0].first < taps[0].end or taps[1].first < taps[1].end
        while has_more:
            bundle = upcoming
            has_more = next_bundle(&lines, &upcoming)
            # Lines along x follow one another in memory; the others lie side by side.
            ahead = upcoming.offset[LANES - 1] if pencil.axis else upcoming.offset[0] + 2 * LANES
            pencil.ahead = Lookahead(
                source + ahead, target + ahead, bundle.stride if pencil.axis else LANES, size
            )
            self.advance_bundle(pencil, &bundle, source, target, size)
            for n in range(TAP_SETS):
                tap = taps[n].first
                while tap < taps[n].end:
                    self.record(pencil, fab, &bundle, tap, taps[n].buffer)
                    tap += 1

    cdef void step(
        self, Pencil *pencil, const Fab *fab, int64_t number, bint reverse, const double *source,
        double *between, double *target,
    ) noexcept nogil:
        """Sweep a fab along every axis."""
        cdef Taps taps[TAP_SETS]
        cdef bint still_to_sweep[3]
        cdef int done, axis, n
        for axis in range(3):
            still_to_sweep[axis] = axis < self.dim
        for done in range(self.dim):
            axis = pencil.axis = self.dim - 1 - done if reverse else done
            still_to_sweep[axis] = False
            for n in range(TAP_SETS):
                taps[n] = taps_of(self.remaining + n, number, axis)
            pencil.is_radial = self.is_axisymmetric and axis == 0
            pencil.is_last = done == self.dim - 1
            pencil.dt_dx = self.dt / self.dx[axis]
            pencil.fastest = splat(0)
            self.sweep(
                pencil, fab, still_to_sweep, <const double *> between if done else source,
                target if pencil.is_last else between, taps,
            )
            self.courant = max(self.courant, pencil.dt_dx * largest_lane(&pencil.fastest))

    cdef inline void record(
        self, const Pencil *pencil, const Fab *fab, const Bundle *bundle, const Tap *tap,
        double *buffer,
    ) noexcept nogil:
        """Add dt * flux to the tap wherever a line of the bundle crosses it."""
        cdef int first = 1 if tap.axis == 0 else 0, second = 1 if tap.axis == 2 else 2
        cdef int64_t a, b, slot, component, size = tap.n[0] * tap.n[1] * tap.n[2]
        cdef int64_t a_lo = tap.lo[first] - fab.lo[first], b_lo = tap.lo[second] - fab.lo[second]
        cdef const vec *flux = pencil.fluxes + (tap.lo[tap.axis] - fab.lo[tap.axis]) * pencil.slots
        cdef double *face
        cdef int n
        if bundle.index[bundle.count - 1][1] < b_lo or bundle.index[0][1] >= b_lo + tap.n[second]:
            return
        for n in range(bundle.count):
            a, b = bundle.index[n][0] - a_lo, bundle.index[n][1] - b_lo
            if 0 <= a < tap.n[first] and 0 <= b < tap.n[second]:
                face = buffer + tap.start * self.components + a + b * tap.n[first]
                for slot in range(pencil.slots):
                    component = self.component_of[tap.axis, slot]
                    if component != ABSENT:
                        face[component * size] += self.tap_weight * lane(flux + slot, n)


def slot_components(axis, dim, components):
    """The component that each slot holds in a sweep along that axis."""
    axes = [axis] + [other for other in range(3) if other != axis]
    momenta = [1 + other if other < dim else ABSENT for other in axes]
    return [0, *momenta, *range(1 + dim, components)]


cdef Taps taps_of(Taps *remaining, int64_t fab, int axis) noexcept nogil:
    """The taps of one fab along an axis. Drops those of earlier fabs from `remaining`."""
    while remaining.first < remaining.end and remaining.first.fab < fab:
        remaining.first += 1
    cdef Taps own = remaining[0]
    while own.first < remaining.end and own.first.fab == fab and own.first.axis < axis:
        own.first += 1
    own.end = own.first
    while own.end < remaining.end and own.end.fab == fab and own.end.axis == axis:
        own.end += 1
    return own


def advance(
    const double[::1] old, double[::1] new, double[::1] scratch, const int64_t[:, ::1] fabs,
    const int64_t[::1] chosen, tap_sets, int64_t components, int64_t ghosts, const double[::1] dx,
    rings, double dt, gas, bint two_shock, bint careful, Order order,
):
    """Advance the `chosen` rows of `fabs`, in rising order, from `old` into `new`.

    `scratch` has room for the largest fab. In r-z, `rings` has the members of struct Rings; else
    it is None. Gives the largest Courant number before, between or after the sweeps, and the
    `signal_rate` after them.
    """
    cdef Sweeper sweeper = Sweeper(dx.shape[0], components, ghosts)
    cdef Pencil pencil
    sweeper.equip(&pencil, fabs, gas, dx)
    cdef const int64_t[:, ::1] table
    cdef double[::1] tap_buffer
    cdef const Fab *fab
    cdef const double *source
    cdef double *target
    cdef int64_t place, i
    cdef int n
    for n, (table, tap_buffer) in enumerate(tap_sets[:TAP_SETS]):
        sweeper.remaining[n].first = <const Tap *> &table[0, 0]
        sweeper.remaining[n].end = sweeper.remaining[n].first + table.shape[0]
        sweeper.remaining[n].buffer = &tap_buffer[0]
    sweeper.dt, sweeper.tap_weight = dt, dt / 2 if order == BOTH else dt
    sweeper.dx, sweeper.is_axisymmetric = dx, rings is not None
    if rings is not None:
        pencil.rings.axis_offset, pencil.rings.innermost, pencil.rings.outermost = rings
    pencil.two_shock = two_shock
    pencil.careful = careful
    with nogil:
        for place in range(chosen.shape[0]):
            fab = <const Fab *> &fabs[chosen[place], 0]
            source, target = &old[fab.start * components], &new[fab.start * components]
            pencil.first_ring = fab.lo[0]
            # Only sweeps along x stream through memory, so only they write to cold memory.
            if order != FORWARD:
                sweeper.step(
                    &pencil, fab, chosen[place], True, source, &scratch[0],
                    target if order == REVERSE else &scratch[0],
                )
            if order != REVERSE:
                sweeper.step(&pencil, fab, chosen[place], False, source, target, target)
            if order == BOTH:
                for i in range(sweeper.size_of(fab) * components):
                    target[i] = 0.5 * (target[i] + scratch[i])
    return max(sweeper.courant, dt * largest_lane(&pencil.rate)), final_rate(&pencil)


def signal_rate(
    const double[::1] state, const int64_t[:, ::1] fabs, int64_t components, int64_t ghosts,
    const double[::1] dx, gas,
):
    """The largest (|u| + c) / dx over the valid cells and the axes; NaN if a cell is unphysical."""
    cdef int64_t number, size, i
    cdef Sweeper sweeper = Sweeper(dx.shape[0], components, ghosts)
    cdef Pencil pencil
    sweeper.equip(&pencil, fabs, gas, dx)
    cdef const Fab *fab
    cdef const vec *u
    cdef Lines lines
    cdef Bundle bundle
    cdef bint[3] still_to_sweep = [False, False, False]
    with nogil:
        for number in range(fabs.shape[0]):
            fab = <const Fab *> &fabs[number, 0]
            size = sweeper.size_of(fab)
            sweeper.plan_lines(fab, 0, still_to_sweep, &lines, &bundle)
            while next_bundle(&lines, &bundle):
                sweeper.stage(&bundle, 0, &state[fab.start * components], size, 0, fab.n[0])
                for i in range(fab.n[0]):
                    u = sweeper.staged + i * pencil.slots
                    pencil.physical = both(pencil.physical, is_physical(u))
                    pencil.rate = vmax(crossing_rate(&pencil.gas, u, pencil.inverse_dx), pencil.rate)
    return final_rate(&pencil)


cdef double final_rate(const Pencil *pencil) noexcept nogil:
    cdef double rate = largest_lane(&pencil.rate)
    return rate if all_lanes(pencil.physical) and isfinite(rate) else NAN
