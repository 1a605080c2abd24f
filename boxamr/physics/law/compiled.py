"""Runs a law's scheme as machine code, with one call for a rank's boxes."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from boxamr._kernels import Floats
from boxamr.compiler import (
    Buffer,
    CodeCache,
    Guard,
    Kernel,
    Step,
    Temporary,
    Trace,
    launch,
    run_traced,
    whole_fabs,
)
from boxamr.data import MultiFab
from boxamr.physics.law.functions import (
    Law,
    LawFunction,
    Numbers,
    corners,
    loses_wave_speed,
    mirrored,
    signal_rate,
)
from boxamr.physics.schemes.muscl_hancock import sweep
from boxamr.physics.schemes.splitting import GHOSTS
from boxamr.physics.schemes.step import Move
from boxamr.run.amr import Amr
from boxamr.transfer import BoundaryConditions, FluxTaps

Uniforms = dict[str, Any]


def _uniforms(sides: BoundaryConditions, numbers: Numbers) -> Uniforms:
    """No attribute can have one of these names."""
    geometry = sides.geometry
    rows = {"lo": geometry.lo, "hi": geometry.hi, "dx": geometry.dx, "n": geometry.domain.shape}
    return {f"{name} {n}": x for name, row in rows.items() for n, x in enumerate(row)} | {**numbers}


def _positions(trace: Trace, sides: BoundaryConditions, u: Uniforms, across: int = -1) -> list[Any]:
    """Of the cells; along `across`, of the faces of those and of the ghost cells."""
    lines = []
    for n, kinds in enumerate(sides.kinds):
        period, reach = u[f"n {n}"] if sides.geometry.periodic[n] else None, GHOSTS * (n == across)
        x = trace.positions(n, -reach, reach, n == across, u[f"lo {n}"], u[f"dx {n}"], period)
        lines.append(mirrored(x, u[f"lo {n}"], u[f"hi {n}"], [kind.reflects for kind in kinds]))
    return lines


def try_tracing(function: LawFunction, numbers: Numbers, amr: Amr, fields: int) -> None:
    """Once for all levels on which it is the same."""
    key, tried = (id(function.function), *numbers.items()), CodeCache.of(amr).shared
    if key in tried:
        return
    trace, dim = Trace(amr.dim), amr.dim
    u = np.moveaxis(trace.field("u", fields).window(), -1, 0)
    symbols = {name: trace.uniform(name, value) for name, value in numbers.items()}
    for axis in range(dim):
        run_traced(function, symbols, u, axis, [trace.indices(n) + 0.5 for n in range(dim)])
    tried[key] = function.function


class Compiled:
    """As InNumpy. The kernels know no number of the geometry, so they serve every level."""

    def __init__(self, law: Law, amr: Amr, fields: int) -> None:
        self.law, self._timers, self._dim, self._fields = law, amr.timers, amr.dim, fields
        self._cache = CodeCache.of(amr)
        self._guard, self._kernels = self._present_traces()

    def _present_traces(self) -> tuple[Guard, dict[Hashable, Kernel]]:
        functions, shared = [each.function for each in self.law], self._cache.shared
        key = tuple(map(id, functions))  # the guard keeps them alive
        if key not in shared or not shared[key][0].holds():
            shared[key] = Guard(*functions), {}
        guard, kernels = shared[key]
        return guard, kernels

    def has_changed(self) -> bool:
        before = self._guard
        self._guard, self._kernels = self._present_traces()
        return self._guard is not before

    def _kernel(self, write: Callable[..., Any], uniforms: Uniforms, dim: int, *key: Any) -> Kernel:
        """write(trace, symbols, *key) gives the results."""
        kernel = self._kernels.get((write.__name__, *key))
        if kernel is None or not kernel.holds_for(uniforms):
            with self._timers("compile"):
                trace = Trace(dim)
                symbols = {name: trace.uniform(name, value) for name, value in uniforms.items()}
                kernel = trace.finish(*write(trace, symbols, *key))
                self._kernels[write.__name__, *key] = kernel
                self._cache.code(kernel)
        return kernel

    def _rate_step(self, values: Buffer, sides: BoundaryConditions, uniforms: Uniforms) -> Step:
        def rate(trace: Trace, u: Uniforms) -> list[Any]:
            cells, x = trace.field("u", self._fields).window(), _positions(trace, sides, u)
            dx = [u[f"dx {axis}"] for axis in range(self._dim)]
            return [signal_rate(partial(self.law.wave_speed, u), cells, x, dx)]

        return Step(self._kernel(rate, uniforms, self._dim), {"u": values}, uniforms)

    def signal_rate(self, values: MultiFab, sides: BoundaryConditions, numbers: Numbers) -> float:
        step = self._rate_step(Buffer.of(values), sides, _uniforms(sides, numbers))
        [(rates,)] = launch(self._cache, [step], whole_fabs(values.fab_table), values.comm.threads)
        return float(rates.max(initial=0))

    def loses_wave_speed(
        self, profiles: Floats, reach: float, x: Sequence[float], numbers: Numbers
    ) -> Any:
        fields, count, _ = profiles.shape

        def loses(trace: Trace, u: Uniforms) -> list[Any]:
            rows = np.moveaxis(trace.field("parts", fields * (len(x) + 1)).window(), -1, 0)
            parts = [rows[fields * n : fields * (n + 1)] for n in range(len(x) + 1)]
            corner = [u[f"way {axis}"] for axis in range(len(x))]
            found = loses_wave_speed(partial(self.law.wave_speed, u), parts, corner, x)
            trace.field("found", dtype=bool).window()[..., 0] |= found
            return []

        found = np.zeros(count, bool)
        parts = np.moveaxis(profiles, -1, 0)[: len(x) + 1].ravel()
        line = np.array([[0, 0, 0, 0, count, 1, 1]])
        buffers = {
            "parts": Buffer(parts, line, len(parts) // count, 0),
            "found": Buffer(found, line, 1, 0),
        }
        for corner in corners(reach, len(x)):  # one code for all is quicker to compile
            uniforms = {f"way {axis}": way for axis, way in enumerate(corner)} | {**numbers}
            launch(self._cache, [Step(self._kernel(loses, uniforms, 1), buffers, uniforms)], line)
        return found

    def advance(
        self,
        move: Move,
        sides: BoundaryConditions,
        numbers: Numbers,
        taps: Sequence[FluxTaps],
        order: str,
        is_sloped: bool,
        end_time: float,
    ) -> tuple[float, float | None]:
        dim, fields = self._dim, self._fields
        weight = move.dt / 2 if order == "both" else move.dt
        uniforms = _uniforms(sides, numbers) | {"the step": move.dt, "the weight": weight}

        def along(trace: Trace, u: Uniforms, axis: int, is_sloped: bool) -> list[Any]:
            reach = np.eye(dim, dtype=int)[axis] * GHOSTS
            cells, x = (
                trace.field("old", fields).window(-reach, reach),
                _positions(trace, sides, u, axis),
            )
            flux, wave_speed = (partial(function, u) for function in self.law)
            dt_dx = u["the step"] / u[f"dx {axis}"]
            new, fluxes, speed = sweep(flux, wave_speed, cells, axis, x, dt_dx, is_sloped)
            trace.field("new", fields).window()[...] = new
            trace.tap("u", axis, fluxes, u["the weight"])
            return [speed * dt_dx]

        def mean(trace: Trace, _: Uniforms) -> list[Any]:
            u, twin = (trace.field(name, fields).window() for name in ("u", "twin"))
            u[...] = 0.5 * (u + twin)
            return []

        def sweeps(
            axes: range, between: Buffer | Temporary, last: Buffer | Temporary
        ) -> list[Step]:
            """Each also advances the ghost rows that later ones read."""
            return [
                Step(
                    kernels[axis],
                    {"old": between if done else start, "new": between if done < dim - 1 else last},
                    uniforms,
                    [GHOSTS * (n in axes[done + 1 :]) for n in range(dim)],
                    {"u": taps},
                )
                for done, axis in enumerate(axes)
            ]

        kernels = [self._kernel(along, uniforms, dim, axis, is_sloped) for axis in range(dim)]
        start, end, twin = Buffer.of(move.start), Buffer.of(move.end), Temporary(fields, GHOSTS)
        if order == "reverse":  # only sweeps along x stream, so only they write to cold memory
            steps = sweeps(range(dim)[::-1], twin, end)
        else:
            steps = sweeps(range(dim)[::-1], twin, twin) if order == "both" else []
            steps += sweeps(range(dim), end, end)
        swept = len(steps)
        if order == "both":
            steps.append(Step(self._kernel(mean, {}, dim), {"u": end, "twin": twin}))
        # While the box is in the cache.
        steps.append(self._rate_step(end, sides, uniforms | {"t": end_time}))
        regions, threads = whole_fabs(end.fabs), move.end.comm.threads
        results = [launch(self._cache, steps, regions[rows], threads) for rows in move.groups]

        def largest(chosen: slice) -> float:
            parts = (column for group in results for (column,) in group[chosen])
            return float(np.concatenate([[0], *parts]).max())

        return largest(slice(swept)), largest(slice(-1, None))
