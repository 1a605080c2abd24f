"""The operator-split Godunov step of a two-gas mixture, over a rank's fabs.

Each sweep also advances the ghost rows that later sweeps read, so one ghost fill serves a step.
Fabs go in batches of one per thread, which stay in the cache from sweep to sweep. The threads
share a batch's lines evenly, whatever the sizes of its fabs.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memset

from simd cimport LANES, all_lanes, both, every_lane, lane, splat, vec, vmax

import numpy as np

cdef enum:
    GHOSTS = 2

include "bundles.pxi"
include "gas_mixture.pxi"
include "gas_riemann.pxi"
include "gas_tracing.pxi"
include "gas_positivity.pxi"
include "gas_shocks.pxi"
include "gas_pencil.pxi"
include "gas_sweeps.pxi"

cdef enum Order:
    FORWARD
    REVERSE
    BOTH

# The columns of what each thread finds.
cdef enum:
    COURANT
    RATE
    FAULTS
    SHOCKS


cdef inline double largest_lane(const vec *x) noexcept nogil:
    cdef double largest = lane(x, 0)
    cdef int n
    for n in range(1, LANES):
        largest = max(largest, lane(x, n))
    return largest


cdef inline unsigned char *aligned(void *address) noexcept nogil:
    return <unsigned char *> address + (-<uintptr_t> address) % sizeof(vec)


cdef class Job:
    """One level's step, or its inspection, with work space for each thread."""

    cdef const int64_t[:, ::1] fabs
    cdef const double[::1] old, dx
    cdef double[::1] new
    cdef double *scratch
    cdef int64_t components, ghosts, pencil_bytes, longest, most_lines
    cdef int dim, threads, shares
    cdef Mixture gas
    cdef Rings rings
    cdef double dt
    cdef bint two_shock, careful, is_axisymmetric, has_marks
    cdef Order order
    cdef Taps taps[TAP_SETS]
    cdef const int64_t *tap_starts[TAP_SETS]
    cdef unsigned char[:, ::1] workspace
    cdef unsigned char[:, ::1] marks  # a ShockMap for each fab of a batch
    cdef double[:, ::1] findings

    def __init__(self, state, fabs, components, ghosts, dx, gas, threads):
        self.old = self.new = state
        self.fabs, self.components, self.ghosts = fabs, components, ghosts
        self.dx, self.dim, self.gas, self.threads = dx, len(dx), mixture_of(gas), threads
        # Several shares per thread let the others make up for one that is held back.
        self.shares = 1 if threads == 1 else 8 * threads
        self.longest = fabs[:, 4:].max(initial=1) + 2 * GHOSTS
        self.pencil_bytes = self.longest * (components + 3 - self.dim) * sizeof(vec)
        shock_bytes = self.longest * (sizeof(vec) + sizeof(Crossing))
        self.workspace = np.zeros(
            (threads, 3 * self.pencil_bytes + shock_bytes + sizeof(vec)), np.uint8
        )
        self.findings = np.zeros((threads, 4))

    cdef void equip(self, Pencil *pencil, int thread) noexcept nogil:
        """A pencil holds vectors, so it lives on the stack, which is aligned for them."""
        cdef unsigned char *room = &self.workspace[thread, 0]
        cdef int axis
        pencil.gas, pencil.rings, pencil.dim = self.gas, self.rings, self.dim
        pencil.two_shock, pencil.careful = self.two_shock, self.careful
        pencil.slots = self.components + 3 - self.dim
        for axis in range(3):
            pencil.inverse_dx[axis] = 1 / self.dx[axis] if axis < self.dim else 0
        room = aligned(room)
        pencil.shocked_faces = <vec *> (room + 3 * self.pencil_bytes)
        pencil.crossings = <Crossing *> (pencil.shocked_faces + self.longest)
        pencil.has_crossed_shock = False
        room += GHOSTS * pencil.slots * sizeof(vec)
        pencil.staged = <vec *> room
        pencil.fluxes = <vec *> (room + self.pencil_bytes)
        pencil.fractions = <vec *> (room + 2 * self.pencil_bytes)
        pencil.dt_dx = 0
        pencil.rate = splat(self.findings[thread, RATE])
        pencil.least_dx = 1 / max(pencil.inverse_dx[0], pencil.inverse_dx[1], pencil.inverse_dx[2])
        pencil.fastest = splat(0)
        pencil.physical = every_lane()

    cdef void report(self, const Pencil *pencil, int thread) noexcept nogil:
        cdef double *found = &self.findings[thread, 0]
        found[COURANT] = max(found[COURANT], pencil.dt_dx * largest_lane(&pencil.fastest))
        found[RATE] = max(found[RATE], largest_lane(&pencil.rate))
        found[FAULTS] += not all_lanes(pencil.physical)
        found[SHOCKS] += pencil.has_crossed_shock

    cdef tuple conclude(self):
        courant, rate, faults, _ = np.asarray(self.findings).max(axis=0).tolist()
        return max(courant, self.dt * rate), rate if isfinite(rate) and not faults else NAN

    cdef Sweep plan(self, int64_t number, bint reverse, int done) noexcept nogil:
        """A fab's sweep that follows `done` others, from `old` to `new`."""
        cdef Sweep sweep
        cdef int axis, n
        sweep.fab = <const Fab *> &self.fabs[number, 0]
        sweep.dim, sweep.components, sweep.ghosts = self.dim, self.components, self.ghosts
        sweep.axis = self.dim - 1 - done if reverse else done
        for axis in range(3):
            sweep.still_to_sweep[axis] = axis < sweep.axis if reverse else done < axis < self.dim
        sweep.source = &self.old[sweep.fab.start * self.components]
        sweep.target = &self.new[sweep.fab.start * self.components]
        sweep.tap_weight = self.dt / 2 if self.order == BOTH else self.dt
        for n in range(TAP_SETS):
            sweep.taps[n] = self.taps[n]
            if self.tap_starts[n]:
                sweep.taps[n].first += self.tap_starts[n][3 * number + sweep.axis]
                sweep.taps[n].end += self.tap_starts[n][3 * number + sweep.axis + 1]
        return sweep

    cdef inline int64_t size_of(self, int64_t number) noexcept nogil:
        cdef const Fab *fab = <const Fab *> &self.fabs[number, 0]
        return self.components * points_in(fab, self.dim, self.ghosts)

    cdef ShockMap shock_map(self, const Fab *fab, int64_t place) noexcept nogil:
        cdef ShockMap shocks
        cdef int axis
        for axis in range(3):
            shocks.lines[axis] = &self.marks[place, axis * self.most_lines]
            shocks.n[axis] = fab.n[axis]
        shocks.cells = &self.marks[place, 3 * self.most_lines]
        return shocks

    cdef make_room_for_marks(self, const int64_t[::1] chosen):
        cdef const Fab *fab
        cdef int64_t place, padded, cells = 1
        for place in range(chosen.shape[0]):
            fab = <const Fab *> &self.fabs[chosen[place], 0]
            padded = points_in(fab, 3, GHOSTS)
            self.most_lines = max(
                self.most_lines, padded // (min(fab.n[0], fab.n[1], fab.n[2]) + 2 * GHOSTS)
            )
            cells = max(cells, points_in(fab, self.dim, self.ghosts))
        self.marks = np.zeros(
            (min(self.threads, chosen.shape[0]), 3 * self.most_lines + cells), np.uint8
        )

    cdef void collect_marks(self) noexcept nogil:
        cdef int thread
        for thread in range(self.threads):
            self.has_marks |= self.findings[thread, SHOCKS] > 0
            self.findings[thread, SHOCKS] = 0

    cdef void sweep_share(
        self, const int64_t *batch, int64_t count, bint reverse, int done, int share, int thread
    ) noexcept nogil:
        cdef Pencil pencil
        cdef Sweep sweep = self.plan(batch[0], reverse, done)
        cdef Lines lines
        cdef int64_t place, cost, total = 0, before = 0
        cdef double *scratch = self.scratch
        self.equip(&pencil, thread)
        for place in range(count):
            sweep = self.plan(batch[place], reverse, done)
            total += lines_of(&sweep).remaining * (sweep.fab.n[sweep.axis] + DEPTH)
        pencil.axis, pencil.is_last = sweep.axis, done == self.dim - 1
        pencil.is_radial = self.is_axisymmetric and sweep.axis == 0
        pencil.dt_dx = self.dt / self.dx[sweep.axis]
        for place in range(count):
            sweep = self.plan(batch[place], reverse, done)
            sweep.shocks, sweep.follows_shock = self.shock_map(sweep.fab, place), self.has_marks
            # Only sweeps along x stream through memory, so only they write to cold memory.
            if done:
                sweep.source = scratch if reverse else sweep.target
            if reverse and (self.order == BOTH or not pencil.is_last):
                sweep.target = scratch
            lines, cost = lines_of(&sweep), sweep.fab.n[sweep.axis] + DEPTH
            sweep_lines(&pencil, &sweep, part_of(
                lines,
                (total * share // self.shares - before) // cost,
                (total * (share + 1) // self.shares - before) // cost,
            ))
            before += lines.remaining * cost
            scratch += self.size_of(batch[place])
        self.report(&pencil, thread)

    cdef void average_share(self, const int64_t *batch, int64_t count, int thread) noexcept nogil:
        cdef const double *scratch = self.scratch
        cdef double *new
        cdef int64_t place, size, i
        for place in range(count):
            new = &self.new[self.fabs[batch[place], 0] * self.components]
            size = self.size_of(batch[place])
            for i in range(size * thread // self.threads, size * (thread + 1) // self.threads):
                new[i] = 0.5 * (new[i] + scratch[i])
            scratch += size

    cdef void step(self, const int64_t *batch, int64_t count) noexcept nogil:
        cdef int reverse, done, share, thread
        for reverse in range(self.order != FORWARD, -(self.order != REVERSE), -1):
            for done in range(self.dim):
                for share in prange(self.shares, num_threads=self.threads, schedule="dynamic"):
                    self.sweep_share(batch, count, reverse, done, share, threadid())
                self.collect_marks()
            if self.has_marks:
                memset(&self.marks[0, 0], 0, count * self.marks.shape[1])
                self.has_marks = False
        if self.order == BOTH:
            for thread in prange(self.threads, num_threads=self.threads):
                self.average_share(batch, count, thread)

    cdef void inspect_share(self, int thread) noexcept nogil:
        cdef Pencil pencil
        cdef Sweep sweep
        cdef Lines lines
        cdef Bundle bundle
        cdef int64_t number, i, count
        cdef const vec *u
        self.equip(&pencil, thread)
        for number in range(self.fabs.shape[0]):
            sweep = self.plan(number, True, self.dim - 1)
            lines = lines_of(&sweep)
            count = lines.remaining
            lines = part_of(
                lines, count * thread // self.threads, count * (thread + 1) // self.threads
            )
            while next_bundle(&lines, &bundle):
                stage(&pencil, &sweep, &bundle, 0)
                for i in range(sweep.fab.n[0]):
                    u = pencil.staged + i * pencil.slots
                    pencil.physical = both(pencil.physical, is_physical(u))
                    pencil.rate = vmax(crossing_rate(&self.gas, u, pencil.inverse_dx), pencil.rate)
        self.report(&pencil, thread)

    def signal_rate(self):
        """The largest (|u| + c) / dx over the valid cells and axes; NaN if one is unphysical."""
        cdef int thread
        for thread in prange(self.threads, num_threads=self.threads, nogil=True):
            self.inspect_share(thread)
        return self.conclude()[1]

    def advance(
        self, new, const int64_t[::1] chosen, tap_sets, rings, double dt, bint two_shock,
        bint careful, Order order,
    ):
        """Advance the `chosen` rows of the fabs into `new`.

        Each tap set is (table, starts, buffer). In r-z, `rings` has the members of struct Rings;
        else it is None. Gives the largest Courant number before, between or after the sweeps, and
        the signal rate after them.
        """
        cdef const int64_t[:, ::1] table
        cdef const int64_t[::1] starts
        cdef double[::1] buffer
        cdef int64_t batch, place, largest = 1
        cdef int n
        for n, (table, starts, buffer) in enumerate(tap_sets[:TAP_SETS]):
            if not table.shape[0]:
                continue
            self.taps[n] = Taps(<const Tap *> &table[0, 0], <const Tap *> &table[0, 0], &buffer[0])
            self.tap_starts[n] = &starts[0]
        self.is_axisymmetric = rings is not None
        if rings is not None:
            self.rings.axis_offset, self.rings.innermost, self.rings.outermost = rings
        for place in range(chosen.shape[0] if order != FORWARD else 0):
            largest = max(largest, self.size_of(chosen[place]))
        cdef double[::1] room = np.empty(largest * min(self.threads, chosen.shape[0]) + LANES)
        self.make_room_for_marks(chosen)
        self.new, self.scratch = new, <double *> aligned(&room[0])
        self.dt, self.two_shock, self.careful, self.order = dt, two_shock, careful, order
        with nogil:
            for batch in range((chosen.shape[0] + self.threads - 1) // self.threads):
                place = batch * self.threads
                self.step(&chosen[place], min(self.threads, chosen.shape[0] - place))
        return self.conclude()
