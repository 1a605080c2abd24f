"""Shortens a time step that would leap over what the boundaries, a source or the clock bring.

`estimate_dt` knows only the present valid cells. So it is asked again at moments within the step,
about a preview of the state: with the source of that moment added, and with its boundary values in
the outermost cells.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from io import IOBase
from itertools import product
from typing import Any

import numpy as np

from boxamr.amr.record import LevelRecord, joined
from boxamr.amr.stencils import apply_source
from boxamr.amr.subclassing import may_read_time
from boxamr.data.ghost_watch import Ghosts
from boxamr.transfer import StateData

# A step is in doubt if it is this much longer than the last one, or than an estimate within it.
_SLACK = 1.1
# The most by which a rising speed may add to a step's length over its estimate.
_RISE = 0.2
_MOMENTS_PER_RUN = 128
_MOMENTS_IN_DOUBT = 8
_LEAP = 4
# Irrational, so that no periodic forcing is at rest at every moment.
_EARLINESS = (3 - math.sqrt(5)) / 20
_MOST_ROUNDS = 20
_HOOKS = ("source", "boundary_values")


def _has_inflow(level: LevelRecord) -> bool:
    return any(data.boundary.inflow for data in level.data.values())


def _preview(data: StateData, time: float, coarser: StateData | None) -> StateData:
    """A twin whose new values are a copy of the latest ones, and stand for that time."""
    twin, old, latest = copy(data), data.latest, data.latest.join()
    with suppress(RuntimeError):  # the step overwrote them
        old = data.old
    twin.reset(old, data.old_time)
    twin.begin_step(time)
    twin.new_to_overwrite().join().buffer[:], twin.coarser = latest.buffer, coarser
    return twin


def _restorer(attributes: dict[str, Any]) -> Callable[[], None]:
    """Hooks may count, cache or draw numbers. It undoes that, one container deep and in place."""
    kinds = (list, dict, set, np.ndarray, np.random.Generator)
    changeable = [attributes, *(each for each in attributes.values() if isinstance(each, kinds))]
    saved: list[tuple[Any, Any]] = [
        (each, each.bit_generator.state if isinstance(each, np.random.Generator) else each.copy())
        for each in changeable
    ]

    def restore() -> None:
        for each, before in saved:
            if isinstance(each, np.random.Generator):
                each.bit_generator.state = before
            elif isinstance(each, dict | set):
                each.clear()
                each.update(before)
            elif isinstance(each, list):
                each[:] = before
            elif each.flags.writeable:
                each[...] = before

    return restore


def _reads_a_stream(level: LevelRecord) -> bool:
    """What a hook has taken from an iterator or a file cannot be put back."""
    return any(
        isinstance(each, Iterator)
        and (not isinstance(each, IOBase) or (not each.closed and each.readable()))
        for each in vars(level.physics).values()
    )


def _take_in_boundary_values(data: StateData) -> None:
    """Inflow sides come last, since in a narrow domain one cell lies at several sides."""
    values, geometry = data.new, data.geometry
    data.fill_ghosts(values, data.new_time)
    ghosts, edges = values.ghosts, (geometry.domain.lo, geometry.domain.hi)
    sides = sorted(
        (pair for pair in product(range(values.dim), (0, 1)) if not geometry.periodic[pair[0]]),
        key=lambda pair: not data.boundary.kinds[pair[0]][pair[1]].reflects,
    )
    for fab in values.plain_fabs if ghosts else ():
        changes = []
        for axis, side in sides:
            if (fab.box.lo, fab.box.hi)[side][axis] == edges[side][axis]:
                around: list[Any] = [slice(ghosts, -ghosts)] * (values.dim - 1)
                inner, outer = (
                    fab.array[(*around[:axis], ~layer if side else layer, *around[axis:])]
                    for layer in (ghosts, ghosts - 1)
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
        self._has_source, self._has_hook = map(base.defines, _HOOKS)
        self._present, self._reads_clock = estimate, reads_clock
        self.has_cut = False

    def limit(self, dt: float, previous: float | None, target: float) -> float:
        """The longest step up to `dt` that no preview objects to. It will end by `target`."""
        base = self._levels[0]
        span = base.inputs["stop_time"] if base.inputs["stop_time"] > self._time else target
        is_in_doubt = previous is None or dt > _SLACK * previous
        if is_in_doubt and (self._has_hook or _has_inflow(base)):
            estimate = self._estimate(0.0, self._levels)
            self._present = min(self._present, estimate)
            dt = estimate if _SLACK * estimate < dt else dt
        if dt > _MOMENTS_PER_RUN * span:  # nothing moves yet
            dt = span / _MOMENTS_PER_RUN
        elif previous and span <= _MOMENTS_PER_RUN * previous < _MOMENTS_PER_RUN * dt / _LEAP:
            dt = _SLACK * previous  # things are only beginning to move
        hooks = [getattr(base.physics, name) for name in _HOOKS if base.defines(name)]
        is_timed = self._reads_clock or any(map(may_read_time, hooks))
        looks_ahead = (is_timed or self._has_source) and not _reads_a_stream(base)
        for _ in range(_MOST_ROUNDS if looks_ahead else 0):
            window = min(dt, target - self._time)
            count = math.ceil(_MOMENTS_PER_RUN * window / span) if math.isfinite(window) else 0
            is_thorough = is_in_doubt or count > 1
            if math.isinf(window) or not (is_thorough or (self._has_hook and is_timed)):
                break
            count = max(count, _MOMENTS_IN_DOUBT if is_in_doubt else 1) if is_timed else 1
            moments = window * (np.arange(1, count + 1) - _EARLINESS) / count
            if is_in_doubt and count > _MOMENTS_IN_DOUBT:
                moments = np.append(moments[0] * 0.25 ** np.arange(8, 0, -1), moments)
            levels = self._levels[: None if is_thorough else 1]
            shorter = self._scan(window, moments.tolist(), levels)
            if shorter is None:
                break
            dt, is_in_doubt, self.has_cut = shorter, True, True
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

    @contextmanager
    def _previews(self, delay: float, levels: Sequence[LevelRecord]) -> Iterator[None]:
        present = [level.data for level in levels]
        coarser: dict[str, StateData] = {}
        has_values = self._has_hook or _has_inflow(levels[0])
        restorers = [_restorer(vars(level.physics)) for level in levels]
        try:
            for level in levels:
                level.is_previewed = True
                level.data = coarser = {
                    name: _preview(data, self._time + delay, coarser.get(name))
                    for name, data in level.data.items()
                }
                with np.errstate(all="ignore"), joined([level]):
                    if self._has_source and delay:
                        apply_source(level, self._time, delay, 0, self._time + delay)
                    for data in level.data.values():
                        if has_values:
                            _take_in_boundary_values(data)
                        data.new.ghost_watch.note(Ghosts.FILLED)
            yield
        finally:
            for level, states in zip(levels, present, strict=True):
                level.data, level.rejection, level.fault = states, None, None
                level.is_previewed = False
            for restore in restorers:
                restore()
