"""Shortens a time step that would leap over what the boundaries, a source or the clock bring.

`estimate_dt` knows only the present valid cells. So it is asked again at moments within the step,
about a preview of the state: with the source of that moment added, and with its boundary values in
the outermost cells.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial

import numpy as np

from boxamr.amr.hooks import Values
from boxamr.amr.patch import Patch
from boxamr.amr.record import LevelRecord
from boxamr.amr.stencils import apply_source
from boxamr.data.ghost_watch import Ghosts
from boxamr.transfer import StateData

# A step is in doubt if it is this much longer than the last one, or than an estimate within it.
_SLACK = 1.1
# The most by which a rising speed may add to a step's length over its estimate.
_RISE = 0.2
_MOMENTS_PER_RUN = 128
_MOMENTS_IN_DOUBT = 8
# Irrational, so that no periodic forcing is at rest at every moment.
_EARLINESS = (3 - math.sqrt(5)) / 20
_MOST_ROUNDS = 20


def _has_inflow(level: LevelRecord) -> bool:
    return any(data.boundary.inflow for data in level.data.values())


def _preview(data: StateData, time: float, coarser: StateData | None) -> StateData:
    """A twin whose new values are a copy of the latest ones, and stand for that time."""
    twin, old = copy(data), data.latest
    with suppress(RuntimeError):  # the step overwrote them
        old = data.old
    twin.reset(old, data.old_time)
    twin.begin_step(time)
    twin.new_to_overwrite().buffer[:], twin.coarser = data.latest.buffer, coarser
    return twin


def _take_in_boundary_values(data: StateData) -> None:
    """Inflow sides come last, since in a narrow domain one cell lies at several sides."""
    values, domain = data.new, data.geometry.domain
    data.fill_ghosts(values, data.new_time)
    sides = sorted(
        np.ndindex(values.dim, 2),
        key=lambda pair: not data.boundary.kinds[pair[0]][pair[1]].reflects,
    )
    for fab in values.plain_fabs if values.ghosts else ():
        changes = []
        for axis, side in sides:
            edge = (fab.box.lo, fab.box.hi)[side][axis]
            if edge == (domain.lo, domain.hi)[side][axis] and not data.geometry.periodic[axis]:
                outwards = (2 * side - 1) * np.eye(values.dim, dtype=int)[axis]
                inner, outer = (
                    np.moveaxis(fab.view(box), axis, 0)[-side, ...]
                    for box in (fab.box, fab.box.shift(outwards))
                )
                changes.append((inner, outer, (abs(outer) != abs(inner)).any(-1, keepdims=True)))
        for inner, outer, differs in changes:
            np.copyto(inner, outer, where=differs)


class Foresight:
    """For one coarse step from `time`. `steps` has each level's steps in it. Collective."""

    def __init__(
        self,
        levels: Sequence[LevelRecord],
        steps: Sequence[int],
        estimate: float,
        reads_clock: bool,
    ) -> None:
        base = levels[0]
        self._levels, self._steps, self._time = levels, steps, base.time
        self._has_source, self._has_hook = map(base.defines, ("source", "boundary_values"))
        self._present, self._reads_clock = estimate, reads_clock
        stop = base.inputs["stop_time"]
        self._span = stop if stop > self._time else math.inf

    def limit(self, dt: float, previous: float | None, room: float) -> float:
        """The longest step up to `dt` that no preview objects to. The run allows one of `room`."""
        is_driven = self._has_source or self._has_hook or self._reads_clock
        is_in_doubt = previous is None or dt > _SLACK * previous
        if is_in_doubt and (self._has_hook or _has_inflow(self._levels[0])):
            estimate = self._estimate(0.0, self._levels)
            self._present = min(self._present, estimate)
            dt = estimate if _SLACK * estimate < dt else dt
        if is_driven and dt > _MOMENTS_PER_RUN * self._span:  # nothing moves yet
            dt = self._span / _MOMENTS_PER_RUN
        for _ in range(_MOST_ROUNDS if is_driven and math.isfinite(min(dt, room)) else 0):
            window = min(dt, room)
            count = math.ceil(_MOMENTS_PER_RUN * window / self._span)
            is_thorough = is_in_doubt or count > 1
            if not (is_thorough or self._has_hook):
                break
            count = max(count, _MOMENTS_IN_DOUBT if is_in_doubt else 1)
            moments = window * (np.arange(1, count + 1) - _EARLINESS) / count
            if is_in_doubt and count > _MOMENTS_IN_DOUBT:
                moments = np.append(moments[0] * 0.25 ** np.arange(8, 0, -1), moments)
            shorter = self._scan(
                window, moments.tolist(), self._levels[: None if is_thorough else 1]
            )
            if shorter is None:
                break
            dt, is_in_doubt = shorter, True
        return dt

    def _scan(self, dt: float, moments: list[float], levels: Sequence[LevelRecord]) -> float | None:
        """A shorter step, if one is needed."""
        for passed, moment in zip([0.0, *moments], moments, strict=False):
            estimate = self._estimate(moment, levels)
            rise = 1 / estimate - 1 / self._present
            allowed = min(estimate, _RISE / rise) if rise > 0 else math.inf
            if _SLACK * allowed < dt and not self._is_deadline(moment, estimate, levels):
                return max(allowed, passed or moment / 4)
        return None

    def _is_deadline(self, moment: float, estimate: float, levels: Sequence[LevelRecord]) -> bool:
        """Whether the estimate merely counts down to a time at which a step shall end."""
        earlier = moment - min(moment, estimate) / 16
        return self._reads_clock and math.isclose(
            self._estimate(earlier, levels) - estimate, moment - earlier, rel_tol=1e-6
        )

    def _estimate(self, delay: float, levels: Sequence[LevelRecord]) -> float:
        """A preview is no solution, so one that is unphysical says nothing."""
        dt = math.inf
        with self._previews(delay, levels), np.errstate(all="ignore"):
            for level, steps in zip(levels, self._steps, strict=False):
                with suppress(ArithmeticError, ValueError):
                    estimate = steps * float(level.physics.estimate_dt())
                    dt = min(dt, estimate) if estimate > 0 else dt
        return levels[0].comm.min(dt)

    def _rates(self, level: LevelRecord, delay: float, patch: Patch, time: float) -> Values:
        """As if the source had always been what it is at the moment."""
        with level.lenient_in_previews():
            return level.source_rates(patch, self._time + delay)
        return {}

    @contextmanager
    def _previews(self, delay: float, levels: Sequence[LevelRecord]) -> Iterator[None]:
        present = [level.data for level in levels]
        coarser: dict[str, StateData] = {}
        has_values = self._has_hook or _has_inflow(levels[0])
        try:
            for level in levels:
                level.is_previewed = True
                level.data = coarser = {
                    name: _preview(data, self._time + delay, coarser.get(name))
                    for name, data in level.data.items()
                }
                with np.errstate(all="ignore"):
                    if self._has_source and delay:
                        apply_source(
                            level, partial(self._rates, level, delay), self._time, delay, 0
                        )
                    for data in level.data.values():
                        if has_values:
                            _take_in_boundary_values(data)
                        data.new.ghost_watch.note(Ghosts.FILLED)
            yield
        finally:
            for level, states in zip(levels, present, strict=True):
                level.data, level.rejection, level.fault = states, None, None
                level.is_previewed = False
