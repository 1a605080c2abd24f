"""Fills, from a coarser level, the cells that a level does not cover."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.fractions import divide_by_density, multiply_profiles
from boxamr._kernels.interpolation import evaluate_profiles, find_slopes, first_cells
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


class Gaps:
    """The `pieces` of the boxes `numbers` of `target`, which `coarse` cells lie under.

    `patches` lays those out, with one ghost cell for the slopes.
    """

    def __init__(
        self,
        target: Layout,
        numbers: Ints,
        pieces: Ints,
        coarse: Ints,
        geometry: Geometry,
        ratio: int,
    ) -> None:
        self.patches = Layout(coarse, target.owners[numbers], 1, target.dim, target.comm)
        self._regions = target.local_regions(numbers, pieces)
        self._starts = first_cells(self.patches.valid_regions)
        self._positions = (2 * np.arange(ratio) + 1 - ratio) / (2 * ratio)
        self._reach = float(self._positions[-1])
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
        parents, dim, threads = (
            self.patches.valid_regions,
            self.patches.dim,
            self.patches.comm.threads,
        )
        profiles = np.empty((components, self._starts[-1], 4))
        first = limiter.first if isinstance(limiter, WithFractions) else components
        if first < components:
            local = self.patches.local
            arrays = self.patches.regions(local, self.patches.grown(local, 1))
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
