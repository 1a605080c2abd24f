"""One sweep of MUSCL-Hancock (van Leer 1984) with Rusanov's flux, for any law, in NumPy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boxamr._kernels import Floats
from boxamr.physics.law.functions import LawFunction

GHOSTS = 2


class Lines(NamedTuple):
    """The cells of a fab that one sweep reads: GHOSTS beyond the valid ones along `axis`.

    `positions` has those of the cells' centres along the other axes, and of all their faces
    along this one.
    """

    array: Floats  # of the whole fab
    window: tuple[slice, ...]
    axis: int
    positions: Sequence[Floats]


class NumpySweeps:
    def __init__(self, flux: LawFunction, wave_speed: LawFunction) -> None:
        self.flux, self.wave_speed = flux, wave_speed

    def fastest(self, level: object, lines: Lines, time: float) -> float:
        """The largest wave speed in the window. Here the positions are all of centres."""
        u, x = np.moveaxis(lines.array[lines.window], -1, 0), np.ix_(*lines.positions)
        return float(abs(self.wave_speed(level, u, axis=lines.axis, x=x, t=time)).max())

    def sweep(
        self, level: object, lines: Lines, time: float, dt_dx: float, sloped: bool, keep: bool
    ) -> tuple[float, Floats]:
        """Advance the lines in place. Gives the fastest wave, and fluxes[i, j, k, field]."""
        axis = lines.axis
        u = np.moveaxis(lines.array[lines.window], (-1, axis), (0, 1))
        mesh = [np.moveaxis(x, axis, 0) for x in np.ix_(*lines.positions)]

        def on(faces: slice, function: LawFunction, values: Floats) -> Floats:
            x = tuple(line[faces] if n == axis else line for n, line in enumerate(mesh))
            return function(level, values, axis=axis, x=x, t=time)

        down, up = u[:, 1:-1] - u[:, :-2], u[:, 2:] - u[:, 1:-1]
        size = np.minimum(np.minimum(abs(down), abs(up)), 0.25 * abs(down + up))
        half_slope = np.where((down * up > 0) & sloped, np.copysign(size, up), 0.0)
        low, high = u[:, 1:-1] - half_slope, u[:, 1:-1] + half_slope
        if sloped:
            change = (
                0.5 * dt_dx * (on(np.s_[2:-1], self.flux, high) - on(np.s_[1:-2], self.flux, low))
            )
            low, high = low - change, high - change

        left, right, faces = high[:, :-1], low[:, 1:], np.s_[2:-2]
        speed = np.maximum(*(abs(on(faces, self.wave_speed, x)) for x in (u[:, 1:-2], u[:, 2:-1])))
        mean = on(faces, self.flux, left) + on(faces, self.flux, right)
        fluxes = 0.5 * (mean - speed * (right - left))
        u[:, 2:-2] -= dt_dx * (fluxes[:, 1:] - fluxes[:, :-1])
        return float(speed.max()), np.moveaxis(fluxes, (0, 1), (-1, axis))
