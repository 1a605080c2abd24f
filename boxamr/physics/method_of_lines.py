"""A level whose fluxes are integrated in time by a Runge-Kutta method."""

from collections.abc import Sequence

import numpy as np

from boxamr.amr import AmrLevel, Patch, hooks
from boxamr.amr.patch import Flux

# Shu and Osher (1988). Per stage: its time and its weight in the step, and the share that its
# Euler step has in the next state, the rest being the old one.
_STAGES = {
    1: ((0, 1, 1),),
    2: ((0, 1 / 2, 1), (1, 1 / 2, 1 / 2)),
    3: ((0, 1 / 6, 1), (1, 1 / 6, 1 / 4), (1 / 2, 2 / 3, 2 / 3)),
}


class MethodOfLines(AmrLevel):
    """Solves u_t = S - div F by the strong-stability-preserving method of `order` 1, 2 or 3.

    A subclass gives `state`, `init_data`, `estimate_dt`, `fluxes`, and perhaps `source`, which
    here may read ghost cells.
    """

    def _prepare(self) -> None:
        super()._prepare()
        advice = "a MethodOfLines takes fluxes(self, patch, time), and estimate_dt(self)"
        hooks.refuse_foreign(
            self,
            MethodOfLines,
            flux=advice,
            wave_speed=advice,
            source_term="a MethodOfLines takes source(self, patch, time)",
            apply_source="a MethodOfLines adds source(self, patch, time) in each of its stages",
        )
        if not self._overrides("advance", MethodOfLines):
            self._stages()

    def _stages(self) -> Sequence[tuple[float, float, float]]:
        if self.order not in _STAGES:
            raise ValueError(f"{type(self).__name__}.order must be 1, 2 or 3, not {self.order!r}")
        return _STAGES[self.order]

    def fluxes(self, patch: Patch, time: float) -> Sequence[Flux]:
        """F on the faces across each axis, as `Patch.apply_fluxes` takes it. Ghosts are filled."""
        return [0.0] * self.dim

    def advance(self, time: float, dt: float) -> None:
        # A subclass may have changed `new` already.
        starts = [
            data.old if data.latest is data.old else data.latest.copy()
            for data in self.data.values()
        ]
        for fraction, weight, share in self._stages():
            now = time + fraction * dt
            for patch in self.fill_patches(now):
                changes = {
                    f: np.multiply(dt, rate) for f, rate in self._source_rates(patch, now).items()
                }
                patch.apply_fluxes(self.fluxes(patch, now), dt, weight=weight)
                for field, change in changes.items():
                    patch[field] += change
            for start, data in zip(starts, self.data.values(), strict=True) if share != 1 else ():
                old, new = start.buffer, data.new.buffer
                with np.errstate(all="ignore"):  # the old ghost cells hold anything
                    new[:] = old + share * (new - old)
                data.new.ghost_watch.forget()
