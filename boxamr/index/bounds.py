"""Box algebra on many boxes at once.

Bounds are int64 arrays [box, (lo, hi), axis] that always have three axes: the unused ones
run from 0 to 0. Vectors likewise have three entries.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from boxamr._kernels import Floats, Ints, box_algebra
from boxamr._kernels.box_tree import BoxTree
from boxamr.index.box import Box
from boxamr.parallel import Communicator

NOT_PERIODIC = np.zeros(3, dtype=np.int64)
_BYTES_PER_BOX = 48
_FEW_BOXES = 2**16
_OUTWARDS = np.array([[-1], [1]])
_TO_END = np.array([[0], [1]])


def vector(values: Sequence[int], unused: int = 0) -> Ints:
    return np.array([*values, unused, unused][:3], dtype=np.int64)


def of_boxes(boxes: Iterable[Box]) -> Ints:
    corners = [((*box.lo, 0, 0)[:3], (*box.hi, 0, 0)[:3]) for box in boxes]
    return np.array(corners, dtype=np.int64).reshape(-1, 2, 3)


def of_points(points: Ints) -> Ints:
    return np.stack([points, points], axis=1)


def to_box(corners: Ints, dim: int) -> Box:
    return Box(*corners[:, :dim].tolist())


def shapes(bounds: Ints) -> Ints:
    return bounds[:, 1] - bounds[:, 0] + 1


def sizes(bounds: Ints) -> Ints:
    return np.asarray(shapes(bounds).prod(axis=1))


def volumes(bounds: Ints) -> Floats:
    """As `sizes`, in floats, which do not overflow."""
    return box_algebra.volumes(np.ascontiguousarray(bounds))


def not_empty(bounds: Ints) -> Ints:
    """The indices of the boxes that hold a cell."""
    return np.flatnonzero((bounds[:, 1] >= bounds[:, 0]).all(axis=1))


def grow(bounds: Ints, cells: Ints) -> Ints:
    return np.asarray(bounds + _OUTWARDS * cells)


def refine(bounds: Ints, ratio: Ints) -> Ints:
    return np.asarray((bounds + _TO_END) * ratio - _TO_END)


def intersect(a: Ints, b: Ints) -> Ints:
    """Box by box; either side may hold a single box."""
    common = np.maximum(a, b)
    np.minimum(a[:, 1], b[:, 1], out=common[:, 1])
    return common


def lattices(counts: Ints) -> tuple[Ints, Ints]:
    """For lattices of the given shapes: each point's lattice, and its index there (x fastest)."""
    totals = counts.prod(axis=1)
    parent = np.repeat(np.arange(len(counts)), totals)
    rest = np.arange(len(parent)) - (np.cumsum(totals) - totals)[parent]
    rest, i = np.divmod(rest, counts[parent, 0])
    k, j = np.divmod(rest, counts[parent, 1])
    return parent, np.stack([i, j, k], axis=1)


def points(bounds: Ints) -> Ints:
    """The indices of all cells of the boxes."""
    parent, index = lattices(shapes(bounds))
    return np.asarray(bounds[parent, 0] + index)


def chop(bounds: Ints, longest: Ints, block: Ints) -> Ints:
    """Cut boxes as evenly as whole blocks allow, into pieces no longer than `longest`."""
    bounds = np.ascontiguousarray(bounds)
    total = box_algebra.count_pieces(bounds, longest, block)
    if total > _FEW_BOXES:
        Communicator().check_memory(f"{total:,.0f} boxes", _BYTES_PER_BOX * total)
    if total > 2**31:
        raise ValueError("cutting the boxes to that size would give more than 2**31 of them")
    pieces = np.empty((int(total), 2, 3), dtype=np.int64)
    box_algebra.chop(bounds, longest, block, pieces)
    return pieces


def merge(bounds: Ints) -> Ints:
    """Join disjoint boxes that share a whole face, until none do."""
    merged = np.array(bounds, order="C")
    return merged[: box_algebra.merge(merged)]


def shells(bounds: Ints, cells: Ints) -> tuple[Ints, Ints]:
    """Disjoint slabs that make up the layer of that width around each box, and their boxes."""
    slabs = np.repeat(grow(bounds, cells)[:, None, None], 3, axis=1).repeat(2, axis=2)
    for axis in range(3):
        slabs[:, :axis, :, :, axis] = bounds[:, None, None, :, axis]
        slabs[:, axis, 0, 1, axis] = bounds[:, 0, axis] - 1
        slabs[:, axis, 1, 0, axis] = bounds[:, 1, axis] + 1
    kept = not_empty(slabs.reshape(-1, 2, 3))
    return slabs.reshape(-1, 2, 3)[kept], kept // 6


class Overlaps(NamedTuple):
    """Row n: query[n] meets box[n], moved by shift[n], in bounds[n]. Queries are in order."""

    query: Ints
    box: Ints
    shift: Ints
    bounds: Ints


class SpatialIndex:
    """Finds the boxes near a query in logarithmic time. `period` is 0 along open axes."""

    def __init__(self, bounds: Ints) -> None:
        self._tree = BoxTree(np.ascontiguousarray(bounds))

    def hits(self, queries: Ints, period: Ints = NOT_PERIODIC) -> Ints:
        """As `overlaps`, in rows of struct Hit, for contiguous queries."""
        return self._tree.overlaps(queries, period)

    def overlaps(self, queries: Ints, period: Ints = NOT_PERIODIC) -> Overlaps:
        rows = self.hits(np.ascontiguousarray(queries), period)
        return Overlaps(rows[:, 0], rows[:, 1], rows[:, 2:5], rows[:, 5:].reshape(-1, 2, 3))

    def uncovered(
        self, queries: Ints, period: Ints = NOT_PERIODIC, *, earlier_only: bool = False
    ) -> tuple[Ints, Ints]:
        """Disjoint pieces of the queries that no box covers, and the query of each.

        With `earlier_only`, only the boxes before box n count for query n.
        """
        rows = self._tree.uncovered(np.ascontiguousarray(queries), period, earlier_only)
        return rows[:, 1:].reshape(-1, 2, 3), rows[:, 0]
