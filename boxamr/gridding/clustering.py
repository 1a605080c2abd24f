"""Covers points with boxes, by the algorithm of Berger and Rigoutsos (1991)."""

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Ints
from boxamr._kernels.clustering import cluster_runs, distinct_runs
from boxamr.index import BoxArray, bounds


def cluster(tags: ArrayLike, efficiency: float = 0.7) -> BoxArray:
    """Disjoint boxes that cover the true entries of an array, each at least that full of them."""
    mask = np.asarray(tags)
    if mask.dtype.kind not in "biu":
        raise TypeError(f"tags must be a boolean array, not one of {mask.dtype}")
    if not 1 <= mask.ndim <= 3:
        raise ValueError(f"tags must have 1, 2 or 3 dimensions, not {mask.ndim}")
    if not 0 <= checks.finite("efficiency", efficiency) <= 1:
        raise ValueError(f"efficiency must lie between 0 and 1, not {efficiency}")
    points = np.argwhere(mask.reshape((*mask.shape, 1, 1)[:3]))
    return BoxArray.from_bounds(cover(bounds.of_points(points), efficiency), mask.ndim)


def cover(wanted: Ints, efficiency: float, forbidden: Ints | None = None) -> Ints:
    """Bounds that cover the wanted points outside the forbidden ones, and keep clear of those.

    Both are given as bounds, which may overlap. The result depends only on their points.
    """
    runs = distinct_runs(np.ascontiguousarray(wanted))
    if forbidden is None or not len(forbidden):
        return bounds.merge(cluster_runs(runs, runs[:0], efficiency))
    runs = np.ascontiguousarray(bounds.SpatialIndex(forbidden).uncovered(runs)[0])
    return bounds.merge(cluster_runs(runs, forbidden, efficiency))
