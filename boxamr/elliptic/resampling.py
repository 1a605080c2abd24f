"""Moves data between grids of different resolution: a copy plan, and weighted sums on a rank."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import copy_plan
from boxamr.elliptic.kernel import Stencil, WeightedSums
from boxamr.elliptic.taps import Axis, Rule, same_point
from boxamr.index import Geometry, bounds

Rules = Sequence[Rule]  # one per axis
Part = tuple[Ints, Ints]


def _weighted_sums(
    target: Layout, numbers: Ints, corners: Ints, source: Layout, rules: Rules
) -> WeightedSums:
    """Bounds corners[n] of target box numbers[n] come from source box n, on the same rank."""
    corners = corners[source.local]
    lengths = bounds.shapes(corners)
    starts, taps = np.ascontiguousarray(np.cumsum(lengths, axis=0) - lengths), []
    for axis, rule in enumerate([*rules, same_point, same_point][:3]):
        box = np.repeat(np.arange(len(corners)), lengths[:, axis])
        along = np.arange(len(box)) - starts[box, axis]
        places, weights = rule(corners[box, 0, axis] + along)
        places = places - source.valid[source.local[box], 0, axis, None]
        taps.append((np.ascontiguousarray(places), np.ascontiguousarray(weights)))
    targets = target.regions(numbers[source.local], corners)
    return WeightedSums(targets, source.valid_regions, starts, taps, target.comm.threads)


class Pull:
    """Each target box fetches the source's points that its rules name. Missing ones count as 0.

    `part` gives the numbers of some target boxes and bounds in them, in place of all valid points.
    """

    def __init__(
        self, target: Layout, source: Layout, rules: Rules, period: Ints, part: Part | None = None
    ) -> None:
        numbers, corners = part or (np.arange(len(target.valid)), target.valid)
        needed = corners.copy()
        for axis, rule in enumerate(rules):
            places = rule(corners[:, :, axis].ravel())[0]
            places = places.reshape(len(corners), 2 * places.shape[1])
            needed[:, 0, axis], needed[:, 1, axis] = places.min(axis=1), places.max(axis=1)
        patches = Layout(needed, target.owners[numbers], 0, target.dim, target.comm)
        self._patches, self._source_points = np.zeros(patches.points), source.points
        self._fetch = copy_plan(patches, source, period)
        self._sums = _weighted_sums(target, numbers, corners, patches, rules)

    def run(self, target: Floats, source: Floats, add: bool = False) -> None:
        """Collective among the ranks that hold either side."""
        self._fetch.run(self._patches, source, 1)
        self._sums.run(target, self._patches, add)

    def run_on_residual(self, target: Floats, stencil: Stencil, u: Floats, rhs: Floats) -> None:
        """As `run`, with rhs - A u for the source."""
        stencil.residual(self._residual, u, rhs)
        self.run(target, self._residual)

    @cached_property
    def _residual(self) -> Floats:
        return np.empty(self._source_points)


class Push:
    """Each source box works out the target's points in its row of `corners`, and sends them."""

    def __init__(
        self, target: Layout, source: Layout, rules: Rules, period: Ints, corners: Ints
    ) -> None:
        patches = Layout(corners, source.owners, 0, target.dim, target.comm)
        self._patches = np.empty(patches.points)
        self._sums = _weighted_sums(patches, np.arange(len(corners)), corners, source, rules)
        self._send = copy_plan(target, patches, period)

    def run(self, target: Floats, source: Floats) -> None:
        """Collective among the ranks that hold either side."""
        self._sums.run(self._patches, source)
        self._send.run(target, self._patches, 1)

    def run_on_residual(self, target: Floats, stencil: Stencil, u: Floats, rhs: Floats) -> None:
        """As `run`, with rhs - A u for the source, which is never stored."""
        self._sums.run(self._patches, u, False, stencil, rhs)
        self._send.run(target, self._patches, 1)


def averaging(coarse: MultiFab, outer: Geometry, fine: MultiFab, inner: Geometry) -> Push | Pull:
    """Sets the coarse cells or faces under the fine ones to their mean.

    Either the fine boxes are made of whole coarse cells, or they fill the domain.
    """
    axes = zip((Axis(outer, inner, axis) for axis in range(fine.dim)), fine.nodal, strict=True)
    rules = [axis.between_faces if nodal else axis.mean for axis, nodal in axes]
    corners = whole_cells_under(fine.boxes.bounds, inner, outer)
    if corners is None:
        return Pull(coarse.layout, fine.layout, rules, inner.period)
    corners[:, 1] += bounds.vector(fine.nodal)
    period = outer.period if any(fine.nodal) else bounds.NOT_PERIODIC
    return Push(coarse.layout, fine.layout, rules, period, corners)


def whole_cells_under(corners: Ints, inner: Geometry, outer: Geometry) -> Ints | None:
    """The bounds in cells of the coarser geometry, if they consist of such."""
    shapes = (bounds.vector(g.domain.shape, unused=1) for g in (inner, outer))
    ratios, rest = np.divmod(*shapes)
    relative = corners - bounds.vector(inner.domain.lo)
    if rest.any() or not np.array_equal(bounds.refine(relative // ratios, ratios), relative):
        return None
    return np.asarray(relative // ratios + bounds.vector(outer.domain.lo))
