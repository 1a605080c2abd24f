"""A level whose fluxes are integrated in time by a Runge-Kutta method."""

from collections.abc import Sequence

import numpy as np

from boxamr.amr import Patch
from boxamr.amr.hooks import as_values
from boxamr.amr.patch import Flux
from boxamr.amr.subclassing import overrides, refuse_foreign
from boxamr.physics.schemes.runge_kutta import METHODS, Stage
from boxamr.physics.schemes.step import Move, SteppedLevel
from boxamr.run.amr import Amr


class MethodOfLines(SteppedLevel):
    """Solves u_t = S - div F by the strong-stability-preserving method of `order` 1, 2 or 3.

    A subclass gives `state`, `init_data`, `estimate_dt`, `fluxes`, and perhaps `source`, which
    is added in each stage.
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

    def _transport_state(self, move: Move) -> bool:
        for patch in self.patches():
            rates = as_values("source", self.source(patch, move.time), may_be_none=False)
            changes = {field: np.multiply(move.dt, rate) for field, rate in rates.items()}
            patch.apply_fluxes(self.fluxes(patch, move.time), move.dt, weight=move.weight)
            for field, change in changes.items():
                patch[field] += change
        return True

    def _step_stages(self) -> Sequence[Stage]:
        if self.order not in METHODS:
            raise ValueError(f"{type(self).__name__}.order must be 1, 2 or 3, not {self.order!r}")
        return METHODS[self.order]

    def _reads_patches(self) -> bool:
        return True

    def _has_split_sources(self) -> bool:
        return False
