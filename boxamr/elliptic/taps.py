"""Along one axis, the points of one grid that give a point of another, and their weights."""

import math
from collections.abc import Callable

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.index import Geometry

Taps = tuple[Ints, Floats]  # each [point, tap]
Rule = Callable[[Ints], Taps]


def same_point(indices: Ints) -> Taps:
    return indices[:, None], np.ones((len(indices), 1))


def faces_of_cell(indices: Ints) -> Taps:
    return indices[:, None] + np.arange(2), np.full((len(indices), 2), 0.5)


class Axis:
    """Rules between two grids that span the same length with any numbers of cells.

    Beyond a side that is not periodic the source is its own mirror image, times that side's sign.
    Positions are integers, in units of which a source cell has p and a target cell q.
    """

    def __init__(
        self, target: Geometry, source: Geometry, axis: int, signs: tuple[float, float] = (1, 1)
    ) -> None:
        self._target_lo, self._source_lo = target.domain.lo[axis], source.domain.lo[axis]
        self._cells, self._periodic = source.domain.shape[axis], source.periodic[axis]
        common = math.gcd(target.domain.shape[axis], self._cells)
        self._p, self._q = target.domain.shape[axis] // common, self._cells // common
        self._signs = signs

    def mean(self, indices: Ints) -> Taps:
        """The mean over the target cell."""
        i, p, q = self._relative(indices), self._p, self._q
        j = i * q // p + np.arange((q + 2 * p - 2) // p)
        overlaps = np.minimum((i + 1) * q, (j + 1) * p) - np.maximum(i * q, j * p)
        return self._mirrored(j, np.maximum(overlaps, 0) / q)

    def hat(self, indices: Ints) -> Taps:
        """Linear interpolation to the finer grid, or its transpose, as a mean, to the coarser."""
        i, p, q = self._relative(indices), self._p, self._q
        reach, center = 2 * max(p, q), (2 * i + 1) * q
        j = (center - reach + p) // (2 * p) + np.arange(1 if p == q else -(-reach // p))
        heights = np.maximum(1 - abs((2 * j + 1) * p - center) / reach, 0)
        return self._mirrored(j, heights * min(1, p / q))

    def parent(self, indices: Ints) -> Taps:
        """The coarse cell that holds the point."""
        return same_point(self._relative(indices)[:, 0] * self._q // self._p + self._source_lo)

    def parabola(self, indices: Ints) -> Taps:
        """Through that cell and its neighbours; a line where it has only one."""
        i, p, q = self._relative(indices), self._p, self._q
        j = i * q // p
        x = ((2 * i + 1) * q - (2 * j + 1) * p) / (2 * p)
        weights = np.hstack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
        if not self._periodic:
            weights = np.where(j == 0, np.hstack([0 * x, 1 - x, x]), weights)
            weights = np.where(j == self._cells - 1, np.hstack([-x, 1 + x, 0 * x]), weights)
        return self._mirrored(j + np.arange(-1, 2), weights)

    def between_faces(self, indices: Ints) -> Taps:
        """From faces to faces, by linear interpolation."""
        j, rest = np.divmod(self._relative(indices) * self._q, self._p)
        places = np.hstack([j, j + (rest > 0)])[:, : min(self._p, 2)]
        weights = np.hstack([1 - rest / self._p, rest / self._p])[:, : min(self._p, 2)]
        return places + self._source_lo, weights

    def cells_of_face(self, indices: Ints) -> Taps:
        """The mean of the two cells at a face of the same grid."""
        j = self._relative(indices) + np.arange(-1, 1)
        return self._mirrored(j, np.full(j.shape, 0.5))

    def line_to_face(self, indices: Ints) -> Taps:
        """The same, but at a side of the domain the line through the last two cells."""
        j, weights = self._relative(indices) + np.arange(-1, 1), np.full((len(indices), 2), 0.5)
        if not self._periodic:
            low, high = j[:, 0] < 0, j[:, 1] == self._cells
            j += (1 * low - high)[:, None]
            weights[low], weights[high] = (1.5, -0.5), (-0.5, 1.5)
        return self._mirrored(j, weights)

    def _relative(self, indices: Ints) -> Ints:
        return indices[:, None] - self._target_lo

    def _mirrored(self, j: Ints, weights: Floats) -> Taps:
        if not self._periodic:
            low, high = j < 0, j >= self._cells
            if low.any() or high.any():
                weights = weights * np.where(low, self._signs[0], np.where(high, self._signs[1], 1))
                j = np.where(low, -1 - j, np.where(high, 2 * self._cells - 1 - j, j))
                j = j.clip(0, self._cells - 1)
        return j + self._source_lo, weights
