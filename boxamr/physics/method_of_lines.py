"""A level whose fluxes are integrated in time by a Runge-Kutta method."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from boxamr._kernels import Floats
from boxamr.amr import Patch, compiled
from boxamr.amr.hooks import Values, as_values, is_compiled
from boxamr.amr.patch import Flux
from boxamr.amr.subclassing import overrides, refuse_foreign
from boxamr.data import MultiFab
from boxamr.physics.schemes.runge_kutta import METHODS, Stage
from boxamr.physics.schemes.step import Move, SteppedLevel
from boxamr.run.amr import Amr


def _add(patch: Patch, changes: Values) -> None:
    for field, change in changes.items():
        patch[field] += cast(Floats, change)


class MethodOfLines(SteppedLevel):
    """Solves u_t = S - div F by the strong-stability-preserving method of `order` 1, 2 or 3.

    A subclass gives `state`, `init_data`, `estimate_dt`, `fluxes`, and perhaps `source`, which
    is added in each stage. With `compiled` on them, a stage is one call of machine code.
    """

    def __init__(self, amr: Amr, level: int) -> None:
        super().__init__(amr, level)
        advice = "a MethodOfLines takes fluxes(self, patch, time), and estimate_dt(self)"
        added = "a MethodOfLines adds source(self, patch, time) in each of its stages"
        refuse_foreign(
            self,
            MethodOfLines,
            flux=advice,
            wave_speed=advice,
            source_term=added,
            apply_source=added,
        )
        if not overrides(self, "advance", MethodOfLines):
            self._step_stages()

    def fluxes(self, patch: Patch, time: float) -> Sequence[Flux]:
        """F on the faces across each axis, as `Patch.apply_fluxes` takes it. Ghosts are filled."""
        return [0.0] * self.dim

    def joins_boxes(self) -> bool:
        has_fluxes = overrides(self, "fluxes", MethodOfLines)
        return has_fluxes and self._steps_in_kernels(MethodOfLines, "fluxes")

    def _transport_state(self, move: Move) -> bool:
        """The same bits result whichever of the two hooks are compiled."""
        time, dt, weight = move.time, move.dt, float(move.weight)
        hooks = [hook for hook in ("fluxes", "source") if overrides(self, hook, MethodOfLines)]
        plain = [hook for hook in hooks if not is_compiled(getattr(self, hook))]
        if plain == hooks:
            self.for_patches(self._euler_stage, time, dt, weight)
        elif not plain:
            self.for_patches(self._compiled_stage, time, dt, weight)
        elif plain == ["source"]:
            changes = self.for_patches(self._source_changes, time, dt)
            self.for_patches(self._compiled_fluxes, time, dt, weight)
            for patch, own in zip(self.patches(), changes, strict=True):
                _add(patch, own)
        else:
            added = self._compiled_source_changes(time, dt)
            for patch in self.patches():
                patch.apply_fluxes(self.fluxes(patch, time), dt, weight=weight)
            for data, change in zip(self.data.values(), added, strict=True):
                data.new[...] += change
        return True

    def _source_changes(self, patch: Patch, time: float, dt: float) -> Values:
        rates = as_values("source", self.source(patch, time), may_be_none=False)
        return {field: np.multiply(dt, rate) for field, rate in rates.items()}

    def _compiled_source_changes(self, time: float, dt: float) -> list[MultiFab]:
        """Machine code can write only the states, so it borrows them."""
        states = [data.new for data in self.data.values()]
        starts = [values.copy() for values in states]
        self.for_patches(self._become_source_changes, time, dt)
        changes = [values.copy() for values in states]
        for values, start in zip(states, starts, strict=True):
            values[...] = start
        self._fill_for_stage(time, at_once=True)
        return changes

    @compiled
    def _become_source_changes(self, patch: Patch, time: float, dt: float) -> None:
        unchanged = {field: -0.0 for state in self.states.values() for field in state.fields}
        patch.update({**unchanged, **self._source_changes(patch, time, dt)})

    def _euler_stage(self, patch: Patch, time: float, dt: float, weight: float) -> None:
        changes = self._source_changes(patch, time, dt)
        patch.apply_fluxes(self.fluxes(patch, time), dt, weight=weight)
        _add(patch, changes)

    @compiled
    def _compiled_stage(self, patch: Patch, time: float, dt: float, weight: float) -> None:
        self._euler_stage(patch, time, dt, weight)

    @compiled
    def _compiled_fluxes(self, patch: Patch, time: float, dt: float, weight: float) -> None:
        patch.apply_fluxes(self.fluxes(patch, time), dt, weight=weight)

    def _step_stages(self) -> Sequence[Stage]:
        if self.order not in METHODS:
            raise ValueError(f"{type(self).__name__}.order must be 1, 2 or 3, not {self.order!r}")
        return METHODS[self.order]

    def _reads_patches(self) -> bool:
        return True

    def _has_split_sources(self) -> bool:
        return False
