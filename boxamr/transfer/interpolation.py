"""Fills, from a coarser level, the cells that a level does not cover."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.fractions import divide_by_density, multiply_profiles
from boxamr._kernels.interpolation import evaluate_profiles, find_slopes
from boxamr._kernels.rings import recentre_profiles
from boxamr.data.layout import Layout
from boxamr.index import Geometry

# Called with profiles[component, cell, (value, x, y and z slope per cell width)] and the furthest
# that a child's centre lies from its parent's along an axis. It may reduce the slopes in place.
SlopeLimiter = Callable[[Floats, float], None]


def no_slopes(profiles: Floats, reach: float) -> None:
    """The limiter of piecewise constant interpolation."""
    profiles[..., 1:] = 0


@dataclass(frozen=True)
class WithFractions:
    """A limiter for a state whose fields from `first` on are field 0, a density, times a fraction.

    Interpolation then makes no new extreme of the fractions. `limiter` keeps the density positive.
    """

    limiter: SlopeLimiter | None
    first: int

    def __call__(self, profiles: Floats, reach: float) -> None:
        if self.limiter:
            self.limiter(profiles, reach)


@cache
def _children(ratio: int) -> tuple[Floats, float]:
    """Their centres along an axis, in their parent's widths, and the furthest of those."""
    positions = (2 * np.arange(ratio) + 1 - ratio) / (2 * ratio)
    return positions, float(positions[-1])


class Gaps:
    """The pieces of a target's boxes that `find_gaps` has found.

    `patches` lays out the coarse cells under them, with one ghost cell for the slopes.
    """

    def __init__(
        self, found: tuple[Ints, Ints, Ints, Ints], target: Layout, geometry: Geometry, ratio: int
    ) -> None:
        coarse, owners, self._regions, self._starts = found
        self.patches = Layout(coarse, owners, 1, target.dim, target.comm)
        self._cells = self._starts.item(-1)
        self._positions, self._reach = _children(ratio)
        self._axis_offset = None if geometry.axis_offset is None else geometry.axis_offset / ratio
        if self._axis_offset is not None:
            self._spread = float(np.mean(self._positions**2))
            self._reach += 2 * self._spread  # the furthest that a ring's centroid is off centre

    def interpolate(
        self, fine: Floats, coarse: Floats, components: int, limiter: SlopeLimiter | None
    ) -> None:
        """Fill the gaps in the target's buffer from a buffer on `patches`.

        The profile in a coarse cell is linear, conserves its mean, and makes no new extreme.
        `coarse` may be overwritten.
        """
        patches = self.patches
        parents, dim, threads = patches.valid_regions, patches.dim, patches.comm.threads
        profiles = np.empty((components, self._cells, 4))
        first = limiter.first if isinstance(limiter, WithFractions) else components
        if first < components:
            arrays = patches.regions(patches.local, patches.grown(patches.local, 1))
            divide_by_density(arrays, coarse, components, first)
        find_slopes(parents, self._starts, coarse, dim, self._reach, profiles, threads)
        if limiter:
            limiter(profiles[:first], self._reach)
        if first < components:
            multiply_profiles(profiles, first, self._reach)
        if self._axis_offset is not None:
            recentre_profiles(parents, profiles, self._axis_offset, self._spread)
        evaluate_profiles(
            self._starts, profiles, self._regions, fine, dim, self._positions, threads
        )
