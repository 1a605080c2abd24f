"""The box that a spacetree divides: its lattices, and the user's functions on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Array, Floats, Ints, Mask

Function = Callable[..., ArrayLike]
Field = Function | float

_POWERS = 3 ** np.arange(21)


def cells_per_axis(levels: Ints | int) -> Ints:
    return np.asarray(_POWERS[levels])


def corner_offsets(dim: int) -> Ints:
    """[corner, axis], with x running fastest."""
    return np.arange(2**dim)[:, None] >> np.arange(dim) & 1


@dataclass(frozen=True)
class Frame:
    lo: tuple[float, ...]
    hi: tuple[float, ...]

    @property
    def dim(self) -> int:
        return len(self.lo)

    def points(self, indices: Array, levels: Ints | int) -> Floats:
        """[axis, n] from indices[n, axis]. A point has the same bits on every level."""
        points = np.divide(indices.T, cells_per_axis(levels), order="C")
        for row, lo, hi in zip(points, self.lo, self.hi, strict=True):
            row *= hi - lo
            row += lo
        return np.asarray(points)

    def element_matrices(self, depth: int) -> tuple[Floats, Floats]:
        """The stiffness and the mass matrix of a d-linear element on each level."""
        stiffness, mass = [], []
        for level in range(depth + 1):
            widths = [(hi - lo) / 3**level for lo, hi in zip(self.lo, self.hi, strict=True)][::-1]
            masses = [np.array([[2, 1], [1, 2]]) * width / 6 for width in widths]
            slopes = [np.array([[1, -1], [-1, 1]]) / width for width in widths]
            terms = ([*masses[:n], slopes[n], *masses[n + 1 :]] for n in range(self.dim))
            stiffness.append(sum(reduce(np.kron, factors) for factors in terms))
            mass.append(reduce(np.kron, masses))
        return np.array(stiffness), np.array(mass)


def check_field(name: str, field: object) -> None:
    if callable(field):
        return
    if not isinstance(field, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a number or a function of the coordinates, not {field!r}")
    checks.finite(name, field)


def _per_point(name: str, result: ArrayLike, count: int) -> Array:
    array = np.asarray(result)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must give one value for each of {count} points, not {array.shape}"
        )
    return np.broadcast_to(array, count)


def flags_at(name: str, function: Function, points: Floats) -> Mask:
    if not points.size:
        return np.zeros(0, dtype=bool)
    flags = _per_point(name, function(*points), points.shape[1])
    if flags.dtype != bool:
        raise TypeError(f"{name} must give booleans, such as those of x < 0.5, not {flags.dtype}")
    return flags


def values_at(name: str, field: Field, points: Floats, required: Mask | bool = True) -> Floats:
    """Values that are not finite are an error where they are `required`, and elsewhere zero."""
    if not points.size:
        return np.zeros(0)
    values = _per_point(name, field(*points) if callable(field) else field, points.shape[1])
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must give real numbers, not {values.dtype}")
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    for n in np.flatnonzero(~is_finite & required)[:1]:
        raise ValueError(f"{name} must be finite, but is {values[n]} at {points[:, n].tolist()}")
    return np.where(is_finite, values, 0.0)
