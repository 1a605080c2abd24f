"""Space-filling curves: each gives cells[n, axis] their places along it.

The grid has 2**depth cells a side, or 3**depth for Peano's curve.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Ints


def deepest(dim: int, base: int) -> int:
    """The greatest depth whose places fit in 63 bits."""
    return max(depth for depth in range(64) if base ** (dim * depth) < 2**63)


def _columns(cells: ArrayLike, depth: int, base: int) -> list[Ints]:
    array = np.asarray(cells)
    if array.ndim != 2 or array.dtype.kind not in "iu" or not 1 <= array.shape[1] <= 3:
        raise ValueError("cells must be an integer array [cell, axis] with 1, 2 or 3 axes")
    if checks.integer("depth", depth, 0) > deepest(array.shape[1], base):
        raise ValueError(f"depth must be at most {deepest(array.shape[1], base)}, not {depth}")
    if ((array < 0) | (array >= base**depth)).any():
        raise ValueError(f"at depth {depth} the indices run from 0 to {base**depth - 1}")
    return [column.astype(np.int64) for column in array.T]


def _interleaved(columns: list[Ints], depth: int) -> Ints:
    places = np.zeros_like(columns[0])
    for bit in reversed(range(depth)):
        for column in columns:
            places = places << 1 | column >> bit & 1
    return places


def morton(cells: ArrayLike, depth: int) -> Ints:
    return _interleaved(_columns(cells, depth, 2), depth)


def hilbert(cells: ArrayLike, depth: int) -> Ints:
    """By the method of Skilling (2004): undo each level's turns, then decode a Gray code."""
    x = _columns(cells, depth, 2)
    for bit in reversed(range(1, depth)):
        lower = (1 << bit) - 1
        for column in x:
            is_set = column >> bit & 1 == 1
            swapped = np.where(is_set, 0, (x[0] ^ column) & lower)
            x[0] ^= np.where(is_set, lower, swapped)
            column ^= swapped
    places = _interleaved(x, depth)
    for shift in (1, 2, 4, 8, 16, 32):
        places ^= places >> shift
    return places


def peano(cells: ArrayLike, depth: int) -> Ints:
    """A ternary digit is mirrored when the other axes' earlier digits have an odd sum."""
    columns = _columns(cells, depth, 3)
    places = np.zeros_like(columns[0])
    sums = [np.zeros_like(places) for _ in columns]
    for power in reversed(range(depth)):
        for column, own in zip(columns, sums, strict=True):
            digit = column // 3**power % 3
            places = 3 * places + np.where((sum(sums) - own) & 1, 2 - digit, digit)
            own += digit
    return places


# Each with the base of its grid.
CURVES: dict[str, tuple[Callable[[ArrayLike, int], Ints], int]] = {
    "hilbert": (hilbert, 2),
    "morton": (morton, 2),
    "peano": (peano, 3),
}


def curve_order(points: ArrayLike, curve: str) -> Ints:
    """The order of points[n, axis] along a curve through the cube around them."""
    place_of, base = CURVES[curve]
    offsets = np.array(points, dtype=np.float64)
    if not len(offsets):
        return np.empty(0, dtype=np.int64)
    offsets -= offsets.min(axis=0)
    depth = min(deepest(offsets.shape[1], base), 20)
    cells = offsets / (offsets.max() or 1) * (base**depth - 1)
    return np.argsort(place_of(cells.round().astype(np.int64), depth), kind="stable")
