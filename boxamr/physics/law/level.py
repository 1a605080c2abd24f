"""A level for any hyperbolic conservation law."""

import importlib.util
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from types import MethodType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats
from boxamr.amr import AmrLevel, Patch, State
from boxamr.amr.subclassing import is_unused, overrides
from boxamr.data import Fab
from boxamr.errors import InputWarning
from boxamr.inputs import Key, Settings
from boxamr.physics.law.functions import LawFunction
from boxamr.physics.law.sweeps import GHOSTS, Lines, NumpySweeps
from boxamr.physics.schemes.splitting import SplitLevel, sweep_order
from boxamr.physics.schemes.step import Move
from boxamr.run.amr import Amr
from boxamr.transfer import FluxTaps
from boxamr.transfer.interpolation import SlopeLimiter


class ConservationLaw(SplitLevel):
    """Solves u_t + div F(u) = S(u) at second order. A subclass gives `state`, `init_data`, and

        flux(u, axis)        F along that axis, a value per field
        wave_speed(u, axis)  the fastest wave along it
        source_term(u)       S, if there is one

    These are plain functions, without `self`. `u` is a tuple with a value per field, or the value
    of the only field; the values may be numbers or arrays. Each function may also ask for the
    position `x`, the time `t`, and any number that is an attribute of the level, by name.
    """

    keys: ClassVar[Sequence[Key]] = (
        Key("hydro.compile", str, "auto", "Whether Numba compiles the flux and the wave speed. "
            "auto: if it is installed.", choices=["auto", "on", "off"]),
    )  # fmt: skip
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
        self._names = next(iter(self.states.values())).fields
        flux = LawFunction.of(self, "flux", len(self._names))
        self._sweeps = NumpySweeps(flux, LawFunction.of(self, "wave_speed", None))
        self._source = (
            LawFunction.of(self, "source_term", flux.outputs)
            if hasattr(self, "source_term")
            else None
        )
        for law in filter(None, (flux, self._sweeps.wave_speed, self._source)):
            law.check(self, len(self._names))
        if len(inspect.signature(self.source).parameters) < 2:
            raise TypeError("a source that is a plain function of the state is called source_term")
        if (
            self._source
            and overrides(self, "source", ConservationLaw)
            and is_unused(self, ConservationLaw, "source", "source_term")
        ):
            raise TypeError("source would hide source_term: add super().source(patch, time) to it")
        if not self._source and not overrides(self, "source", ConservationLaw):
            vars(self)["source"] = MethodType(AmrLevel.source, self)  # so that none is applied
        self._refuse_what_is_ignored(ConservationLaw)
        first = next(iter(self.states.values()))
        if first.interpolation != "constant":
            limiter = partial(self._limit_slopes, first.interpolation)
            self.states[first.name] = replace(first, interpolation=limiter)
        self._has_tried_compiling = self._is_stepping = False
        self._lines_of: object = None
        self._known_lines: dict[object, tuple[tuple[slice, ...], list[Floats]]] = {}
        self._unfinished_step = -1

    def _limit_slopes(self, own: SlopeLimiter | str, profiles: Floats, reach: float) -> None:
        """New cells, and the ghost cells of a retry, must have a wave speed if their parent has."""
        if callable(own):
            own(profiles, reach)
        if self._is_stepping and not self.amr.has_met_fault:
            return
        middle = tuple(np.add(self.geometry.lo, self.geometry.hi) / 2)
        speeds = np.zeros(profiles.shape[1])
        with np.errstate(all="ignore"):
            for signs in product((-reach, reach), repeat=self.dim):
                corner = profiles[..., 0] + sum(
                    sign * profiles[..., 1 + n] for n, sign in enumerate(signs)
                )
                for axis in range(self.dim):
                    speeds += self._sweeps.wave_speed(self, corner, axis=axis, x=middle, t=0.0)
            means = self._sweeps.wave_speed(self, profiles[..., 0], axis=0, x=middle, t=0.0)
        profiles[:, np.isfinite(means) & ~np.isfinite(speeds), 1:] = 0

    def _compile(self) -> None:
        """Each rank tries the functions on a made-up cell, so that all come to one decision."""
        if not self._has_tried_compiling:
            with self.amr.timers("compile"):
                self._try_compiling()

    def _try_compiling(self) -> None:
        self._has_tried_compiling, choice = True, self.inputs["hydro.compile"]
        flux, wave_speed = self._sweeps.flux, self._sweeps.wave_speed
        cell = np.ones((*[1] * self.dim, len(self._names)), order="F")
        trials = [
            Lines(cell, (slice(0, 1),) * self.dim, n, [np.zeros(1)] * self.dim)
            for n in range(self.dim)
        ]
        if choice == "off" or (choice == "auto" and not importlib.util.find_spec("numba")):
            return
        if not importlib.util.find_spec("numba"):
            raise self.inputs.error("hydro.compile", "it needs Numba: install boxamr[jit]")
        from numba.core.errors import NumbaError

        from boxamr.physics.law.bundles import CompiledSweeps

        compiled = CompiledSweeps(flux, wave_speed)
        try:
            for lines in trials:
                compiled.fastest(self, lines, 0.0)
            self._sweeps = compiled
        except NumbaError:
            if choice == "on":
                raise
            if self.level == self.amr.comm.rank == 0:
                message = (
                    "Numba cannot compile the law, so NumPy runs it. hydro.compile=on shows why"
                )
                warnings.warn(message, InputWarning, stacklevel=1)

    def source(self, patch: Patch, time: float) -> Mapping[str, ArrayLike]:
        if self._source is None:
            return {}
        rates = self._source(self, np.moveaxis(patch[None], -1, 0), x=patch.centers, t=time)
        return dict(zip(self._names, rates, strict=True))

    def _on_threads(self, work: Callable[[Any], float], fabs: Iterable[Any]) -> float:
        """The largest result. A NaN is left for `find_fault` to describe."""

        def quietly(fab: object) -> float:
            with np.errstate(all="ignore"):
                return work(fab)

        if self._lines_of is not self.boxes:
            self._lines_of, self._known_lines = self.boxes, {}
        if self.amr.comm.threads == 1:
            return float(np.max([0, *map(quietly, fabs)]))
        with ThreadPoolExecutor(self.amr.comm.threads) as pool:
            return float(np.max([0, *pool.map(quietly, fabs)]))

    def _lines(self, fab: Fab, axis: int, margins: Sequence[int], faces: bool) -> Lines:
        def locate() -> tuple[tuple[slice, ...], list[Floats]]:
            box = fab.box.grow(margins)
            positions = list(self.geometry.centers(box))
            if faces:
                positions[axis] = self.geometry.face_positions(box, axis)
            return box.slices(fab.grown_box), list(map(self._mirrored, range(self.dim), positions))

        key, known = (fab.index, axis, faces, *margins), self._known_lines
        if key not in known:
            known[key] = locate()
        window, positions = known[key]
        return Lines(fab.array, window, axis, positions)

    def _mirrored(self, axis: int, x: Floats) -> Floats:
        """The mirror image of a cell lies where the cell does, or the wall would leak."""
        low, high = self._first.boundary.kinds[axis]
        lo, hi = self.geometry.lo[axis], self.geometry.hi[axis]
        x = np.where(low.reflects & (x < lo), 2 * lo - x, x)
        return np.where(high.reflects & (x > hi), 2 * hi - x, x)

    def _signal_rate(self) -> float:
        is_timed = "t" in self._sweeps.wave_speed.extras
        time = self.time if is_timed else 0.0

        def rate(fab: Fab) -> float:
            each_axis = (self._lines(fab, axis, [0] * self.dim, False) for axis in range(self.dim))
            speeds = [self._sweeps.fastest(self, lines, time) for lines in each_axis]
            return float(np.divide(speeds, self.geometry.dx).max())

        return self._on_threads(rate, self.latest)

    def estimate_dt(self) -> float:
        self._compile()
        largest = self._signal_rate()
        return float(self.inputs["hydro.cfl"] / largest) if largest else math.inf

    def find_fault(self) -> str | None:
        if fault := super().find_fault():
            return fault
        may_be_mended = (
            overrides(self, "post_step", AmrLevel) and self._unfinished_step == self.steps
        )
        if may_be_mended or math.isfinite(self._signal_rate()):
            return None
        for patch, axis in product(self.patches(), range(self.dim)):
            u = np.moveaxis(patch[None], -1, 0)
            with np.errstate(all="ignore"):
                speed = self._sweeps.wave_speed(self, u, axis=axis, x=patch.centers, t=self.time)
            if (lacks := ~np.isfinite(speed)).any():
                state = ", ".join(f"{value:.6g}" for value in u[:, lacks][:, 0])
                cell = self.describe_cell(patch, self._names[0], lacks)
                return f"{cell}, where the state ({state}) has no finite wave speed"
        return None

    def advance(self, time: float, dt: float) -> None:
        """One step of the split scheme."""
        self._compile()
        self._unfinished_step, self._is_stepping = self.steps, True
        try:
            super().advance(time, dt)
        finally:
            self._is_stepping = False

    def _transport_state(self, move: Move) -> bool:
        order, taps, (_, _, _, time, dt, _) = sweep_order(self), self.flux_taps(), move
        starts, ends = list(move.start), list(move.end)

        def step(row: int) -> float:
            fab, axes = ends[row], list(range(self.dim))
            if move.end is not move.start:
                fab.array[...] = starts[row].array
            tapped = [each for each in taps if each.starts[3 * row] < each.starts[3 * row + 3]]
            if order != "both":
                turn = axes[::-1] if order == "reverse" else axes
                return self._sweep(fab, turn, time, dt, tapped, dt)
            twin = replace(fab, array=fab.array.copy(order="F"))
            pairs = ((twin, axes[::-1]), (fab, axes))
            courants = [self._sweep(each, turn, time, dt, tapped, dt / 2) for each, turn in pairs]
            fab.valid[...] = 0.5 * (fab.valid + twin.valid)
            return float(np.max(courants))

        courants = [self._on_threads(step, rows.tolist()) for rows in move.groups]
        courant = self.amr.comm.max(float(np.max([0, *courants])))
        self._check_courant(courant)
        return not math.isnan(courant)

    def _sweep(
        self, fab: Fab, axes: list[int], time: float, dt: float, taps: list[FluxTaps], weight: float
    ) -> float:
        """Each sweep also advances the ghost rows that later ones read."""
        sloped, courants, fluxes = not self.amr.has_met_fault, [], {}
        for done, axis in enumerate(axes):
            margins = [GHOSTS * (n in axes[done:]) for n in range(self.dim)]
            dt_dx, lines = dt / self.geometry.dx[axis], self._lines(fab, axis, margins, True)
            speed, flux = self._sweeps.sweep(self, lines, time + dt / 2, dt_dx, sloped, bool(taps))
            valid = (
                slice(GHOSTS, -GHOSTS) if n in axes[done + 1 :] else slice(None)
                for n in range(self.dim)
            )
            fluxes[axis] = flux[tuple(valid)]
            courants.append(speed * dt_dx)
        for each in taps:
            each.add(fab.index, [fluxes[axis] for axis in range(self.dim)], weight)
        return float(np.max(courants))
