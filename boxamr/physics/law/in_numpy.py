"""Runs a law's scheme box by box, in NumPy."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from boxamr._kernels import Floats
from boxamr.data import Fab, MultiFab
from boxamr.index import Box
from boxamr.physics.law.functions import (
    Law,
    Numbers,
    corners,
    loses_wave_speed,
    mirrored,
    signal_rate,
)
from boxamr.physics.schemes.muscl_hancock import sweep
from boxamr.physics.schemes.splitting import GHOSTS
from boxamr.physics.schemes.step import Move
from boxamr.transfer import BoundaryConditions, FluxTaps


def _largest(work: Callable[[Any], float], items: Iterable[Any], threads: int) -> float:
    """A NaN is left for `find_fault` to describe."""

    def quietly(item: object) -> float:
        with np.errstate(all="ignore"):
            return work(item)

    if threads == 1:
        return float(np.max([0, *map(quietly, items)]))
    with ThreadPoolExecutor(threads) as pool:
        return float(np.max([0, *pool.map(quietly, items)]))


def _positions(sides: BoundaryConditions, box: Box, face_axis: int | None = None) -> list[Floats]:
    geometry, lines = sides.geometry, list(sides.geometry.centers(box))
    if face_axis is not None:
        lines[face_axis] = geometry.face_positions(box, face_axis)
    walls = ([kind.reflects for kind in pair] for pair in sides.kinds)
    return list(np.ix_(*map(mirrored, lines, geometry.lo, geometry.hi, walls)))


@dataclass
class InNumpy:
    law: Law

    def has_changed(self) -> bool:
        """Whether the functions may now give other values for the same arguments."""
        return True

    def signal_rate(self, values: MultiFab, sides: BoundaryConditions, numbers: Numbers) -> float:
        def rate(fab: Fab) -> float:
            speed, x = partial(self.law.wave_speed, numbers), _positions(sides, fab.box)
            return float(signal_rate(speed, fab.valid, x, sides.geometry.dx))

        return _largest(rate, values, values.comm.threads)

    def loses_wave_speed(
        self, profiles: Floats, reach: float, x: Sequence[float], numbers: Numbers
    ) -> Any:
        with np.errstate(all="ignore"):
            speed = partial(self.law.wave_speed, numbers)
            parts = np.moveaxis(profiles, -1, 0)
            found = [loses_wave_speed(speed, parts, each, x) for each in corners(reach, len(x))]
        return np.any(found, axis=0)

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
        """Gives the largest Courant number, and the signal rate at `end_time` if that is cheap."""
        starts, ends, dim = list(move.start), list(move.end), move.end.dim
        flux, wave_speed = (partial(function, numbers) for function in self.law)

        def sweeps(fab: Fab, axes: Sequence[int], weight: float) -> float:
            """Each also advances the ghost rows that later ones read."""
            courants, fluxes = [], {}
            for done, axis in enumerate(axes):
                box = fab.box.grow([GHOSTS * (n in axes[done + 1 :]) for n in range(dim)])
                read = box.grow([GHOSTS * (n == axis) for n in range(dim)])
                x, dt_dx = _positions(sides, read, axis), move.dt / sides.geometry.dx[axis]
                new, faces, speed = sweep(
                    flux, wave_speed, fab.view(read), axis, x, dt_dx, is_sloped
                )
                fab.view(box)[...], cells = new, fab.box.slices(box)
                fluxes[axis] = faces[(*cells[:axis], slice(None), *cells[axis + 1 :])]
                courants.append(speed * dt_dx)
            for each in taps:
                each.add(fab.index, [fluxes[axis] for axis in range(dim)], weight)
            return float(np.max(courants))

        def step(row: int) -> float:
            fab, axes = ends[row], list(range(dim))
            if move.end is not move.start:
                fab.array[...] = starts[row].array
            if order != "both":
                return sweeps(fab, axes[::-1] if order == "reverse" else axes, move.dt)
            twin = replace(fab, array=fab.array.copy(order="F"))
            courants = [sweeps(twin, axes[::-1], move.dt / 2), sweeps(fab, axes, move.dt / 2)]
            fab.valid[...] = 0.5 * (fab.valid + twin.valid)
            return float(np.max(courants))

        threads = move.end.comm.threads
        return float(np.max([0, *(_largest(step, rows, threads) for rows in move.groups)])), None
