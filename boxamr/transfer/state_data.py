"""One level's data at two times, and fill-patch: its values anywhere, at any time between."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.planning import find_gaps, plan_overlaps
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.data.ghost_watch import Ghosts
from boxamr.data.layout import Layout
from boxamr.data.multifab import check_copy
from boxamr.data.plan import FEW_RANKS, CopyPlan, involved
from boxamr.index import BoxArray, Geometry, bounds
from boxamr.transfer.boundary import BoundaryConditions, check_fits
from boxamr.transfer.interpolation import Gaps, SlopeLimiter

# A time this close to an end of the step, as a fraction of the step, counts as that end.
_TIME_TOLERANCE = 1e-9
# Work on fewer points than these hides less of a wait than it costs to do it in two calls.
STAGED_POINTS = 2**17
# Copies what a level has, and interpolates the rest.
_FillPlan = tuple[CopyPlan, Gaps | None]


def _are_alike(a: MultiFab, b: MultiFab) -> bool:
    return a.mapping is b.mapping and (a.ghosts, a.boxes) == (b.ghosts, b.boxes)


class StateData:
    """Cell-centred data `new` at `new_time` and, once a step has begun, `old` at `old_time`.

    Where the boxes end, values come from `coarser`, whose cells are `ratio` times larger.
    `notes` holds what is known about the new values, until they are next handed out.
    """

    def __init__(
        self,
        data: MultiFab,
        time: float,
        boundary: BoundaryConditions,
        coarser: "StateData | None" = None,
        limiter: SlopeLimiter | None = None,
    ) -> None:
        checks.instance("boundary", boundary, BoundaryConditions)
        self._boundary, self._limiter = boundary, limiter
        check_fits(self._boundary, data)
        data.stored.ghost_watch.claimed.fill(False)
        self._old = data
        self._new: MultiFab | None = data
        self._kept: MultiFab | None = None
        self.notes: dict[str, float] = {}
        self.old_time = self.new_time = time
        self._new_is_stale = self._shows_joined = False
        self.ratio = 1
        self.coarser = coarser

    @property
    def boundary(self) -> BoundaryConditions:
        """What fills the ghost cells beyond the domain."""
        return self._boundary

    @property
    def geometry(self) -> Geometry:
        """Where this level's cells lie."""
        return self._boundary.geometry

    @property
    def coarser(self) -> "StateData | None":
        """The same state on the level below, which fills what this level does not cover."""
        return self._coarser

    @coarser.setter
    def coarser(self, coarser: "StateData | None") -> None:
        if coarser is not None:
            self.ratio = self.geometry.ratio_over(coarser.geometry)
            if coarser.latest.components != self._old.components:
                raise ValueError("the coarser level must have the same components")
        self._coarser = coarser

    @property
    def old(self) -> MultiFab:
        """The values at `old_time`."""
        if self._new is self._old and self.old_time != self.new_time:
            raise RuntimeError(
                "the step overwrote the old values: set keeps_old = True in the class"
            )
        return self._shown(self._old)

    @property
    def latest(self) -> MultiFab:
        """The values of `new`, for reading only."""
        return self._shown(self._old if self._new is None or self._new_is_stale else self._new)

    def show_joined(self, is_on: bool) -> None:
        """For boxamr's own use: while on, each MultiFab that it gives is on the joined boxes."""
        self._shows_joined = is_on

    def _shown(self, data: MultiFab) -> MultiFab:
        return data.join() if self._shows_joined else data

    @property
    def new(self) -> MultiFab:
        """The latest values. A step starts them as a copy of `old`."""
        values = self.new_for_kernel()
        values.stored.ghost_watch.settle()
        return values

    def new_for_kernel(self) -> MultiFab:
        """For boxamr's own use: `new`, for those who tell its ghost watch what they do."""
        if self._new is None or self._new_is_stale:
            new, old = self.new_to_overwrite(), self._shown(self._old)
            new.buffer[:] = old.buffer
            new.ghost_watch.take_over(old.ghost_watch)
        return self.new_to_overwrite()

    def new_to_overwrite(self, in_place: bool = False) -> MultiFab:
        """`new` without that copy, for a kernel that writes every valid cell.

        `in_place` says that nobody needs the old values afterwards, so that it may be `old`.
        """
        if in_place and self._new_is_stale and self._old is not self._kept:
            self._new = self._old
        elif self._new is None:
            self._new = self._old.spare()
        if self._new_is_stale:
            self._new.stored.ghost_watch.forget()
        self._new_is_stale, self.notes = False, {}
        return self._shown(self._new)

    def begin_step(self, end_time: float, keep: MultiFab | None = None) -> None:
        """Make the latest values the old ones. The storage of `keep` is not reused."""
        latest = self.new_for_kernel()
        spares = [
            data
            for data in (self._old, self._kept)
            if data is not latest and data is not keep and data is not None
        ]
        self._old, self._new = latest, spares[0] if spares else None
        self._kept = keep if keep is not None and _are_alike(keep, latest) else None
        self.old_time, self.new_time = self.new_time, end_time
        self._new_is_stale = True

    def reset(self, data: MultiFab, time: float) -> None:
        """Hold these values, and forget the old ones."""
        check_fits(self._boundary, data)
        data.stored.ghost_watch.claimed.fill(False)
        self._old, self._new, self._kept = data, data, None
        self.old_time = self.new_time = time
        self._new_is_stale, self.notes = False, {}

    def forget_ghosts(self) -> None:
        """Declare the ghost cells of `new` stale, after a kernel has changed its whole arrays."""
        self.latest.stored.ghost_watch.forget()

    def fill_ghosts(self, data: MultiFab, time: float) -> None:
        """Fill all ghost cells of `data`, from its own valid cells where it has them. Collective.

        The others come from the coarser levels at `time`, and from the boundary conditions.
        """
        for _ in self._fill_in_stages(data, time):
            pass
        data.note_ghosts(Ghosts.FILLED)

    def fill_ghosts_in_stages(self, data: MultiFab, time: float) -> Iterator[Ints]:
        """As `fill_ghosts`, but gives the rows of `data.fab_table` as they become ready.

        Collective. On a large level those that need no message come first, so that work on them
        hides the wait for the rest. The work may overwrite them.
        """
        for rows in self._fill_in_stages(data, time):
            data.ghost_watch.claimed[rows] = True
            yield rows

    def _fill_in_stages(self, data: MultiFab, time: float) -> Iterator[Ints]:
        check_fits(self._boundary, data)
        layout, buffer = data.layout, data.buffer
        copies, gaps = self._cached_plan(layout, layout, ghosts_only=True)
        interpolate = self._start_interpolating(gaps, buffer, time)
        finish = copies.start(buffer, buffer, data.components)
        interpolate()
        rest = None
        if layout.points >= STAGED_POINTS and layout.comm.size > 1:
            waits = copies.waiting(layout)
            if waits.any() and not waits.all():
                ready, rest = np.flatnonzero(~waits), np.flatnonzero(waits)
                self._boundary.fill(layout, buffer, time, ready)
                yield ready
        finish()
        if len(layout.local):
            self._boundary.fill(layout, buffer, time, rest)
            yield np.arange(len(layout.local)) if rest is None else rest

    def fill(self, target: MultiFab, time: float) -> None:
        """Fill all cells of `target`, on any boxes in the domain, as of `time`. Collective."""
        check_fits(self._boundary, target)
        if not target.comm.matches(self._old.comm):
            raise ValueError("cannot fill a MultiFab on another communicator")
        self.start_filling(target.layout, target.buffer, time)()
        target.note_ghosts(Ghosts.FILLED)

    def inherit(self, previous: MultiFab | None) -> None:
        """Fill the valid cells from the data that they replace, else from `coarser`. Collective."""
        values = self.new.join()
        if previous is None:
            none = BoxArray([], values.dim)
            previous = MultiFab(none, DistributionMapping(none, comm=values.comm), values.names)
        check_copy(values, previous)
        previous = previous.joined
        copies, gaps = self._plan(values.layout, previous.layout, 0)
        interpolate = self._start_interpolating(gaps, values.buffer, self.new_time)
        copies.run(values.buffer, previous.buffer, values.components)
        interpolate()

    def start_filling(self, layout: Layout, buffer: Floats, time: float) -> Callable[[], None]:
        """For boxamr's own use: `fill` a buffer. The function returned waits for messages."""
        weight, components = self._weight(time), self._old.components
        source = (self.latest if weight == 1 else self.old).joined
        copies, gaps = self._cached_plan(layout, source.layout)
        interpolate = self._start_interpolating(gaps, buffer, time)
        later = self.latest.joined.buffer if 0 < weight < 1 else None
        copy = copies.start(buffer, source.buffer, components, later=later, weight=weight)

        def finish() -> None:
            interpolate()
            copy()
            self._boundary.fill(layout, buffer, time)

        return finish

    def _start_interpolating(
        self, gaps: Gaps | None, buffer: Floats, time: float
    ) -> Callable[[], None]:
        if gaps is None:
            return lambda: None
        if self._coarser is None:
            raise ValueError("the coarsest level must cover the whole domain")
        components = self._old.components
        coarse = np.empty(gaps.patches.points * components)
        gather = self._coarser.start_filling(gaps.patches, coarse, time)

        def finish() -> None:
            gather()
            gaps.interpolate(buffer, coarse, components, self._limiter)

        return finish

    def _cached_plan(self, layout: Layout, source: Layout, ghosts_only: bool = False) -> _FillPlan:
        # Which boxes a rank has to do with depends on its share of the coarser levels.
        coarser = self._ancestry()[:-1] if layout.comm.size > FEW_RANKS else ()
        return layout.cached(
            source,
            ("fill", self._boundary.geometry.key, self.ratio, ghosts_only),
            lambda: self._plan(layout, source, layout.ghosts, ghosts_only),
            [level.latest.stored.layout.token for level in coarser],
        )

    def _plan(
        self, layout: Layout, source: Layout, ghosts: int, ghosts_only: bool = False
    ) -> _FillPlan:
        """Only for the boxes that this rank owns, or could supply from any level."""
        geometry = self.geometry
        period = geometry.period if ghosts else bounds.NOT_PERIODIC
        # Even without ghost cells, the slopes of coarse cells read across a periodic seam.
        numbers = involved(layout, lambda: self._supplied(source), ghosts, geometry.period)
        hits, placed = source.index.hits(layout.grown(numbers, ghosts), period), layout.placement
        planned = plan_overlaps(placed, numbers, source.placement, hits, ghosts_only)
        found = find_gaps(placed, numbers, ghosts, hits, geometry.limits, self.ratio)
        return CopyPlan(planned, layout.comm), found and Gaps(found, layout, geometry, self.ratio)

    def _ancestry(self) -> list["StateData"]:
        levels = [self]
        while levels[0].coarser:
            levels.insert(0, levels[0].coarser)
        return levels

    def _supplied(self, source: Layout) -> Ints:
        """The cells whose values may come from this rank's part of `source`, or of lower levels."""
        supplied, dim = bounds.of_boxes([]), source.dim
        for coarse, fine in pairwise(self._ancestry()):
            own = coarse.latest.stored.layout
            read = bounds.grow(
                np.concatenate([supplied, own.valid[own.local]]), bounds.vector([1] * dim)
            )
            supplied = bounds.refine(read, bounds.vector([fine.ratio] * dim, unused=1))
        return np.concatenate([supplied, source.valid[source.local]])

    def _weight(self, time: float) -> float:
        """How far `time` lies from the old time to the new one."""
        span = self.new_time - self.old_time
        slack = _TIME_TOLERANCE * span + 4 * math.ulp(self.new_time)
        if abs(time - self.new_time) <= slack:
            return 1.0
        if abs(time - self.old_time) <= slack:
            return 0.0
        if not self.old_time < time < self.new_time:
            raise ValueError(
                f"no data at time {time}: the level spans {self.old_time} to {self.new_time}"
            )
        return (time - self.old_time) / span

    def __repr__(self) -> str:
        span = f"{self.old_time:.6g} to {self.new_time:.6g}"
        return f"<StateData: {', '.join(self._old.names)} from time {span}>"
