"""A level whose fluxes are integrated in time by a Runge-Kutta method."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from boxamr._kernels import Floats
from boxamr.amr import AmrLevel, Patch, compiled
from boxamr.amr.hooks import Values, as_values, is_compiled
from boxamr.amr.patch import Flux
from boxamr.amr.subclassing import overrides, refuse_foreign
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
        if is_compiled(self.source) and not (
            is_compiled(self.fluxes) or self._is_only_source_compiled()
        ):
            raise TypeError(
                "source and fluxes share a stage: to compile source, compile fluxes too"
            )

    def fluxes(self, patch: Patch, time: float) -> Sequence[Flux]:
        """F on the faces across each axis, as `Patch.apply_fluxes` takes it. Ghosts are filled."""
        return [0.0] * self.dim

    def _transport_state(self, move: Move) -> bool:
        time, dt, weight = move.time, move.dt, float(move.weight)
        if not is_compiled(self.fluxes):
            stage = self._compiled_stage if self._is_only_source_compiled() else self._euler_stage
            self.for_patches(stage, time, dt, weight)
        elif is_compiled(self.source) or not overrides(self, "source", AmrLevel):
            self.for_patches(self._compiled_stage, time, dt, weight)
        else:
            changes = self.for_patches(self._source_changes, time, dt)
            self.for_patches(self._compiled_fluxes, time, dt, weight)
            for patch, own in zip(self.patches(), changes, strict=True):
                _add(patch, own)
        return True

    def _is_only_source_compiled(self) -> bool:
        return is_compiled(self.source) and not overrides(self, "fluxes", MethodOfLines)

    def _source_changes(self, patch: Patch, time: float, dt: float) -> Values:
        rates = as_values("source", self.source(patch, time), may_be_none=False)
        return {field: np.multiply(dt, rate) for field, rate in rates.items()}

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
