"""A level for any hyperbolic conservation law."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from types import MethodType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats
from boxamr.amr import AmrLevel, Patch, State, compiled
from boxamr.amr.subclassing import is_unused, overrides
from boxamr.errors import InputWarning
from boxamr.inputs import Key, Settings
from boxamr.physics.law.functions import Law, LawFunction
from boxamr.physics.law.in_numpy import InNumpy
from boxamr.physics.schemes.splitting import GHOSTS, SplitLevel, sweep_order
from boxamr.physics.schemes.step import Move
from boxamr.run.amr import Amr
from boxamr.run.keys import COMPILE
from boxamr.transfer.interpolation import SlopeLimiter


class ConservationLaw(SplitLevel):
    """Solves u_t + div F(u) = S(u) at second order. A subclass gives `state`, `init_data`, and

        flux(u, axis)        F along that axis, a value per field
        wave_speed(u, axis)  the fastest wave along it
        source_term(u)       S, if there is one

    These are plain functions, without `self`. `u` is a tuple with a value per field, or the value
    of the only field. Each function may also ask for the position `x`, the time `t`, and any
    number or vector that is an attribute of the level, by name. They are always compiled.
    """

    keys: ClassVar[Sequence[Key]] = (COMPILE,)
    flux: ClassVar[Callable[..., Any]]
    wave_speed: ClassVar[Callable[..., Any]]
    source_term: ClassVar[Callable[..., Any]]

    @classmethod
    def declare_states(cls, inputs: Settings) -> Sequence[State]:
        states = super().declare_states(inputs)
        return [
            replace(s, ghosts=max(s.ghosts, GHOSTS)) if isinstance(s, State) else s for s in states
        ]

    def __init__(self, amr: Amr, level: int) -> None:
        super().__init__(amr, level)
        if self.geometry.axisymmetric:
            raise self.inputs.error("geometry.coord_sys", "a ConservationLaw must be Cartesian")
        self._refuse_what_is_ignored(ConservationLaw)
        first = next(iter(self.states.values()))
        self._names = names = tuple(first.fields)
        law = Law(LawFunction.of(self, "flux", names), LawFunction.of(self, "wave_speed", None))
        has_term = hasattr(self, "source_term")
        self._source = LawFunction.of(self, "source_term", names) if has_term else None
        self._scheme: Any = self._compile(law) or InNumpy(law)
        self._choose_source()
        if first.interpolation != "constant":
            limiter = partial(self._limit_slopes, first.interpolation)
            self.states[first.name] = replace(first, interpolation=limiter)
        self._is_stepping, self._unfinished_step = False, -1
        self._rated_with: object = None

    def _compile(self, law: Law) -> object:
        """None if NumPy must run it. That depends on no data, so all ranks agree."""
        if self.inputs["hydro.compile"] == "off":
            return None
        from boxamr.physics.law.compiled import Compiled, try_tracing

        for function in filter(None, (*law, self._source)):
            try:
                try_tracing(function, function.numbers(self, 0.0), self.amr, len(self._names))
            except Exception as error:
                if self.inputs["hydro.compile"] == "on":
                    raise
                if self.level == self.amr.comm.rank == 0:
                    message = f"NumPy runs the law, slowly, because of {function.name}. {error}"
                    warnings.warn(message, InputWarning, stacklevel=1)
                return None
        return Compiled(law, self.amr, len(self._names))

    def _choose_source(self) -> None:
        if len(inspect.signature(self.source).parameters) < 2:
            raise TypeError("a source that is a plain function of the state is called source_term")
        if overrides(self, "source", ConservationLaw):
            if self._source and is_unused(self, ConservationLaw, "source", "source_term"):
                raise TypeError("source would hide source_term: add super().source(patch, time)")
        elif not self._source:
            vars(self)["source"] = MethodType(AmrLevel.source, self)  # so that none is applied
        else:
            source: Any = partial(ConservationLaw.source, self)
            source = source if isinstance(self._scheme, InNumpy) else compiled(source)
            source.reads_time = "t" in self._source.extras
            vars(self)["source"] = source

    def source(self, patch: Patch, time: float) -> Mapping[str, ArrayLike]:
        if self._source is None:
            return {}
        u, numbers = np.moveaxis(patch[None], -1, 0), self._source.numbers(self, time)
        return dict(zip(self._names, self._source(numbers, u, 0, patch.centers), strict=True))

    def _numbers_at(self, time: float) -> dict[str, float]:
        """Anything else that the functions read may have changed too."""
        if self._scheme.has_changed():
            self._rated_with = None
        flux, wave_speed = self._scheme.law
        return {**flux.numbers(self, time), **wave_speed.numbers(self, time)}

    def _limit_slopes(self, own: SlopeLimiter | str, profiles: Floats, reach: float) -> None:
        """New cells, and the ghost cells of a retry, must have a wave speed if their parent has."""
        if callable(own):
            own(profiles, reach)
        if profiles.size and (self.amr.has_met_fault or not self._is_stepping):
            middle = (np.add(self.geometry.lo, self.geometry.hi) / 2).tolist()
            found = self._scheme.loses_wave_speed(profiles, reach, middle, self._numbers_at(0.0))
            profiles[:, found, 1:] = 0

    def joins_boxes(self) -> bool:
        return self._steps_in_kernels(ConservationLaw) and not isinstance(self._scheme, InNumpy)

    def _signal_rate(self) -> float:
        data, is_timed = self._first, "t" in self._scheme.law.wave_speed.extras
        numbers = self._numbers_at(self.time if is_timed else 0.0)
        if "signal_rate" not in data.notes or numbers != self._rated_with:
            rate = self._scheme.signal_rate(data.latest.stored, data.boundary, numbers)
            data.notes["signal_rate"], self._rated_with = rate, numbers
        return data.notes["signal_rate"]

    def estimate_dt(self) -> float:
        largest = self._signal_rate()
        return float(self.inputs["hydro.cfl"] / largest) if largest else math.inf

    def find_fault(self) -> str | None:
        if math.isfinite(self._signal_rate()):
            return super().find_fault() if len(self.states) > 1 else None
        may_be_mended = (
            overrides(self, "post_step", AmrLevel) and self._unfinished_step == self.steps
        )
        return super().find_fault() or (None if may_be_mended else self._find_cell_without_speed())

    def _find_cell_without_speed(self) -> str:
        wave_speed, numbers = self._scheme.law.wave_speed, self._numbers_at(self.time)
        for patch, axis in product(self.patches(), range(self.dim)):
            u = np.moveaxis(patch[None], -1, 0)
            with np.errstate(all="ignore"):
                lacks = ~np.isfinite(wave_speed(numbers, u, axis, patch.centers))
            if lacks.any():
                state = ", ".join(f"{value:.6g}" for value in u[:, lacks][:, 0])
                cell = self.describe_cell(patch, self._names[0], lacks)
                return f"{cell}, where the state ({state}) has no finite wave speed"
        return "a wave is so fast that its speed over the cell's width is not finite"

    def advance(self, time: float, dt: float) -> None:
        """One step of the split scheme."""
        self._unfinished_step, self._is_stepping = self.steps, True
        try:
            super().advance(time, dt)
        finally:
            self._is_stepping = False

    def _transport_state(self, move: Move) -> bool:
        data, numbers = self._first, self._numbers_at(move.time + move.dt / 2)
        order, is_sloped = sweep_order(self), not self.amr.has_met_fault
        end_time = data.new_time if "t" in self._scheme.law.wave_speed.extras else 0.0
        courant, rate = self._scheme.advance(
            move, data.boundary, numbers, self.flux_taps(), order, is_sloped, end_time
        )
        # A subclass may go on to change the values through arrays that it holds already.
        if rate is not None and not overrides(self, "advance", ConservationLaw):
            data.notes["signal_rate"], self._rated_with = rate, numbers | {"t": end_time}
        courant = self.amr.comm.max(courant)
        self._check_courant(courant)
        return not math.isnan(courant)
