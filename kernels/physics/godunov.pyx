"""The operator-split Godunov step of a two-gas mixture, over a rank's fabs.

Each sweep also advances the ghost rows that later sweeps read, so one ghost fill serves a step.
A thread takes a whole fab at a time, which stays in its cache from sweep to sweep. Only a fab
that is too large for a fair share has its lines shared out.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memset

cimport sharing
from simd cimport LANES, all_lanes, both, every_lane, lane, splat, vec, vmax

import numpy as np

cdef enum:
    GHOSTS = 2
    # Several shares per thread let the others make up for one that is held back.
    SHARES = 8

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
    FINDINGS = 8  # so that each thread has a cache line


cdef inline double largest_lane(const vec *x) noexcept nogil:
    cdef double largest = lane(x, 0)
    cdef int n
    for n in range(1, LANES):
        largest = max(largest, lane(x, n))
    return largest


cdef inline unsigned char *aligned(void *address) noexcept nogil:
    return <unsigned char *> address + (-<uintptr_t> address) % sizeof(vec)


cdef struct Task:
    # A sweep of a fab that follows `done` others.
    int64_t number
    bint reverse
    int done
    int room  # whose marks and scratch it uses
    bint follows_shock


cdef class Job:
    """One level's step, or its inspection, with work space for each thread."""

    cdef const int64_t *whole  # the fabs that one thread takes alone
    cdef const int64_t[:, ::1] fabs
    cdef const double[::1] old
    cdef double[::1] new
    cdef double dx[3]
    cdef int64_t components, ghosts, pencil_bytes, longest, most_lines
    cdef int dim, threads
    cdef Gases gases
    cdef Rings rings
    cdef double dt
    cdef bint two_shock, careful, is_axisymmetric
    cdef Order order
    cdef Taps taps[TAP_SETS]
    cdef const int64_t *tap_starts[TAP_SETS]
    cdef unsigned char[:, ::1] workspace, marks
    cdef double[:, ::1] scratch, findings

    def __init__(self, state, fabs, components, ghosts, dx, gas, threads):
        cdef int64_t number, axis
        self.old = self.new = state
        self.fabs, self.components, self.ghosts = fabs, components, ghosts
        self.dim, self.threads = len(dx), threads
        self.gases = Gases(gas.gamma_air, gas.gamma_helium, gas.density_ratio)
        for axis in range(self.dim):
            self.dx[axis] = dx[axis]
            for number in range(self.fabs.shape[0]):
                self.longest = max(self.longest, self.fab(number).n[axis] + 2 * GHOSTS)
        self.pencil_bytes = self.longest * (components + 3 - self.dim) * sizeof(vec)
        other_bytes = self.longest * (sizeof(vec) + sizeof(Crossing) + 1)
        self.workspace = np.zeros(
            (threads, 3 * self.pencil_bytes + other_bytes + 2 * sizeof(vec)), np.uint8
        )
        self.findings = np.zeros((threads, FINDINGS))

    cdef inline const Fab *fab(self, int64_t number) noexcept nogil:
        return <const Fab *> &self.fabs[number, 0]

    cdef void equip(self, Pencil *pencil, int thread) noexcept nogil:
        """A pencil holds vectors, so it lives on the stack, which is aligned for them."""
        cdef unsigned char *room = aligned(&self.workspace[thread, 0])
        cdef int n
        mix(self.gases, &pencil.gas)
        pencil.rings, pencil.dim = self.rings, self.dim
        pencil.two_shock, pencil.careful = self.two_shock, self.careful
        pencil.slots = self.components + 3 - self.dim
        for n in range(2 * RING):
            pencil.stations[n] = &pencil.ring[-n & (RING - 1)]
        for n in range(RING):
            pencil.ring[n].low.w = pencil.ring[n].high.w = splat(0)
        for n in range(3):
            pencil.inverse_dx[n] = 1 / self.dx[n] if n < self.dim else 0
        pencil.shocked_faces = <vec *> (room + 3 * self.pencil_bytes)
        pencil.crossings = <Crossing *> (pencil.shocked_faces + self.longest)
        pencil.is_tapped = <unsigned char *> (pencil.crossings + self.longest)
        pencil.has_crossed_shock = False
        room += GHOSTS * pencil.slots * sizeof(vec)
        pencil.staged = <vec *> room
        pencil.fluxes = <vec *> (room + self.pencil_bytes)
        pencil.fractions = <vec *> (room + 2 * self.pencil_bytes)
        pencil.dt_dx = splat(0)
        pencil.rate = splat(self.findings[thread, RATE])
        pencil.least_dx = splat(
            1 / max(pencil.inverse_dx[0], pencil.inverse_dx[1], pencil.inverse_dx[2])
        )
        pencil.fastest = splat(0)
        pencil.physical = every_lane()

    cdef void report(self, const Pencil *pencil, int thread) noexcept nogil:
        cdef double *found = &self.findings[thread, 0]
        found[COURANT] = max(found[COURANT], lane(&pencil.dt_dx, 0) * largest_lane(&pencil.fastest))
        found[RATE] = max(found[RATE], largest_lane(&pencil.rate))
        found[FAULTS] += not all_lanes(pencil.physical)

    cdef tuple conclude(self):
        cdef double courant = 0, rate = 0, faults = 0
        cdef int thread
        for thread in range(self.threads):
            courant = max(courant, self.findings[thread, COURANT])
            rate = max(rate, self.findings[thread, RATE])
            faults += self.findings[thread, FAULTS]
        return max(courant, self.dt * rate), rate if isfinite(rate) and not faults else NAN

    cdef Sweep plan(self, int64_t number, bint reverse, int done) noexcept nogil:
        """A fab's sweep that follows `done` others, from `old` to `new`."""
        cdef Sweep sweep
        cdef int axis, n
        sweep.fab = self.fab(number)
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
        return self.components * points_in(self.fab(number), self.dim, self.ghosts)

    cdef inline double *scratch_in(self, int room) noexcept nogil:
        """Its valid rows begin on a vector, as those of a fab do."""
        return <double *> aligned(&self.scratch[room, self.ghosts]) - self.ghosts

    cdef ShockMap shock_map(self, const Fab *fab, int room) noexcept nogil:
        cdef ShockMap shocks
        cdef int axis
        for axis in range(3):
            shocks.lines[axis] = &self.marks[room, axis * self.most_lines]
            shocks.n[axis] = fab.n[axis]
        shocks.cells = &self.marks[room, 3 * self.most_lines]
        return shocks

    cdef make_rooms(self, const int64_t[::1] chosen):
        cdef const Fab *fab
        cdef int64_t place, padded, cells = 1, rooms = self.threads
        for place in range(chosen.shape[0]):
            fab = self.fab(chosen[place])
            padded = points_in(fab, 3, GHOSTS)
            self.most_lines = max(
                self.most_lines, padded // (min(fab.n[0], fab.n[1], fab.n[2]) + 2 * GHOSTS)
            )
            cells = max(cells, points_in(fab, self.dim, self.ghosts))
        self.marks = np.zeros((rooms, 3 * self.most_lines + cells), np.uint8)
        if self.order == BOTH:
            self.scratch = np.empty((rooms, cells * self.components + LANES))

    cdef bint sweep_share(self, Task task, int share, int shares, int thread) noexcept nogil:
        """Gives whether it has marked a shock."""
        cdef Pencil pencil
        cdef Sweep sweep = self.plan(task.number, task.reverse, task.done)
        self.equip(&pencil, thread)
        pencil.axis, pencil.is_last = sweep.axis, task.done == self.dim - 1
        pencil.is_radial = self.is_axisymmetric and sweep.axis == 0
        pencil.dt_dx = splat(self.dt / self.dx[sweep.axis])
        sweep.shocks, sweep.follows_shock = self.shock_map(sweep.fab, task.room), task.follows_shock
        if task.reverse and self.order == BOTH:
            sweep.target = self.scratch_in(task.room)
        if task.done:
            sweep.source = sweep.target
        sweep_lines(&pencil, &sweep, share_of(lines_of(&sweep), share, shares))
        self.report(&pencil, thread)
        return pencil.has_crossed_shock

    cdef void average_share(self, int64_t number, int room, int share, int shares) noexcept nogil:
        cdef const double *scratch = self.scratch_in(room)
        cdef double *new = &self.new[self.fab(number).start * self.components]
        cdef int64_t i, size = self.size_of(number)
        for i in range(size * share // shares, size * (share + 1) // shares):
            new[i] = 0.5 * (new[i] + scratch[i])

    cdef void step(self, int64_t number, int room, bint is_shared) noexcept nogil:
        """By all threads if it is shared, else by the one whose room it is."""
        cdef int reverse, done, share, shocks, shares = SHARES * self.threads
        cdef Task task
        for reverse in range(self.order != FORWARD, -(self.order != REVERSE), -1):
            shocks = 0
            for done in range(self.dim):
                task = Task(number, reverse, done, room, shocks > 0)
                if not is_shared:
                    shocks += self.sweep_share(task, 0, 1, room)
                    continue
                for share in prange(shares, num_threads=self.threads, schedule="dynamic"):
                    shocks += self.sweep_share(task, share, shares, threadid())
            if shocks:
                memset(&self.marks[room, 0], 0, self.marks.shape[1])
        if self.order == BOTH and is_shared:
            for share in prange(self.threads, num_threads=self.threads):
                self.average_share(number, room, share, self.threads)
        elif self.order == BOTH:
            self.average_share(number, room, 0, 1)

    cdef void step_all(self, const int64_t[::1] chosen) noexcept nogil:
        cdef int64_t place, first = 0, left = 0, count = chosen.shape[0]
        for place in range(count):
            left += self.size_of(chosen[place])
        while self.threads > 1 and first < count and (
            self.size_of(chosen[first]) * 2 * self.threads > left
        ):
            self.step(chosen[first], 0, True)
            left -= self.size_of(chosen[first])
            first += 1
        if first < count:
            self.whole = &chosen[first]
            sharing.share(step_whole_fabs, <void *> self, count - first, self.threads)

    cdef void inspect_share(self, int thread) noexcept nogil:
        cdef Pencil pencil
        cdef Sweep sweep
        cdef Lines lines
        cdef Bundle bundle
        cdef int64_t number, i
        cdef const vec *u
        self.equip(&pencil, thread)
        pencil.axis = 0
        for number in range(self.fabs.shape[0]):
            sweep = self.plan(number, True, self.dim - 1)
            lines = share_of(lines_of(&sweep), thread, self.threads)
            while next_bundle(&lines, &bundle):
                stage(&pencil, &sweep, &bundle, 0)
                for i in range(sweep.fab.n[0]):
                    u = pencil.staged + i * pencil.slots
                    pencil.physical = both(pencil.physical, is_physical(u))
                    note_rate(&pencil, u)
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
        """Advance the `chosen` rows of the fabs into `new`. Threads do best on the largest first.

        Each tap set is (table, starts, buffer). In r-z, `rings` has the members of struct Rings;
        else it is None. Gives the largest Courant number before, between or after the sweeps, and
        the signal rate after them.
        """
        cdef const int64_t[:, ::1] table
        cdef const int64_t[::1] starts
        cdef double[::1] buffer
        cdef int n
        for n, (table, starts, buffer) in enumerate(tap_sets[:TAP_SETS]):
            if not table.shape[0]:
                continue
            self.taps[n] = Taps(<const Tap *> &table[0, 0], <const Tap *> &table[0, 0], &buffer[0])
            self.tap_starts[n] = &starts[0]
        self.is_axisymmetric = rings is not None
        if rings is not None:
            self.rings.axis_offset, self.rings.innermost, self.rings.outermost = rings
        self.new = new
        self.dt, self.two_shock, self.careful, self.order = dt, two_shock, careful, order
        self.make_rooms(chosen)
        with nogil:
            self.step_all(chosen)
        return self.conclude()


cdef void step_whole_fabs(void *job, int64_t first, int64_t end, int thread) noexcept nogil:
    cdef int64_t place
    for place in range(first, end):
        (<Job> job).step((<Job> job).whole[place], thread, False)
