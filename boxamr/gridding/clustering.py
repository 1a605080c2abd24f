"""Covers points with boxes, by the algorithm of Berger and Rigoutsos (1991)."""

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Ints
from boxamr._kernels.clustering import cluster_runs
from boxamr.index import BoxArray, bounds
from boxamr.parallel import Communicator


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
    return BoxArray.from_bounds(cluster_points(points, efficiency), mask.ndim)


def distinct_points(points: Ints) -> Ints:
    points = points[np.lexsort(points.T)]
    is_new = np.ones(len(points), dtype=bool)
    is_new[1:] = (points[1:] != points[:-1]).any(axis=1)
    return points[is_new]


def cluster_points(points: Ints, efficiency: float, forbidden: Ints | None = None) -> Ints:
    """Bounds that cover the points outside the `forbidden` bounds, and keep clear of those."""
    obstacles = bounds.SpatialIndex(bounds.of_boxes([]) if forbidden is None else forbidden)
    points = distinct_points(points)
    Communicator().check_memory(f"clustering {len(points):,} tagged blocks", 2 * points.nbytes)
    points = np.delete(points, obstacles.overlaps(bounds.of_points(points)).query, axis=0)
    points = np.ascontiguousarray(points)
    accepted = [bounds.of_boxes([])]
    runs = np.array([[0, len(points)]] if len(points) else [], dtype=np.int64)
    while len(runs):
        rows = cluster_runs(points, np.ascontiguousarray(runs), efficiency, len(accepted) > 1)
        boxes = rows[:, 2:].reshape(-1, 2, 3)
        blocked = np.unique(obstacles.overlaps(boxes).query)
        accepted.append(np.delete(boxes, blocked, axis=0))
        runs = rows[blocked, :2]
    return bounds.merge(np.concatenate(accepted))
