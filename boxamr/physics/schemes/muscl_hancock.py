"""MUSCL-Hancock (van Leer 1984) with Rusanov's flux, for any conservation law.

It is plain NumPy, which runs as it stands or is traced and compiled.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Array = Any
# Of the state u[field, ...], an axis, and the position as an array per axis.
Function = Callable[[Array, int, Sequence[Array]], Array]
# Without a limit, the fringe of a wave would fade into subnormal numbers, which are slow.
FAINTEST_CHANGE = 1e-130


def half_slopes(down: Array, up: Array) -> Array:
    """Monotonised central, from the differences to the two neighbours."""
    size = np.minimum(np.minimum(abs(down), abs(up)), 0.25 * abs(down + up))
    return np.where(down * up > 0, np.copysign(size, up), 0.0)


def sweep(
    flux: Function,
    wave_speed: Function,
    cells: Array,
    axis: int,
    x: Sequence[Array],
    dt_dx: float,
    is_sloped: bool,
) -> tuple[Array, Array, Array]:
    """For cells[i, j, k, field] with two ghost cells along the axis; `x` is that of their faces.

    Gives the new inner cells, the fluxes on their faces, and the fastest wave.
    """
    u, lines = np.moveaxis(cells, (-1, axis), (0, 1)), [np.moveaxis(each, axis, 0) for each in x]

    def on(faces: slice, function: Function, values: Array) -> Array:
        return function(values, axis, [x[faces] if n == axis else x for n, x in enumerate(lines)])

    low = high = middle = u[:, 1:-1]
    if is_sloped:
        half_slope = half_slopes(middle - u[:, :-2], u[:, 2:] - middle)
        low, high = middle - half_slope, middle + half_slope
        change = 0.5 * dt_dx * (on(np.s_[2:-1], flux, high) - on(np.s_[1:-2], flux, low))
        low, high = low - change, high - change

    left, right, faces = high[:, :-1], low[:, 1:], np.s_[2:-2]
    speed = np.maximum(*(abs(on(faces, wave_speed, side)) for side in (u[:, 1:-2], u[:, 2:-1])))
    fluxes = 0.5 * (on(faces, flux, left) + on(faces, flux, right) - speed * (right - left))
    loss = dt_dx * (fluxes[:, 1:] - fluxes[:, :-1])
    new = u[:, 2:-2] - np.where(abs(loss) < FAINTEST_CHANGE, 0.0, loss)
    return (
        np.moveaxis(new, (0, 1), (-1, axis)),
        np.moveaxis(fluxes, (0, 1), (-1, axis)),
        speed.max(),
    )
