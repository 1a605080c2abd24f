"""Makes the coarser grids of a cycle, and the transfers between grids."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.elliptic.grid import NOTHING, Grid, Known
from boxamr.elliptic.operator import mirror_signs
from boxamr.elliptic.resampling import Pull, averaging, whole_cells_under
from boxamr.elliptic.taps import Axis, Rule
from boxamr.index import Box, BoxArray, Geometry, bounds

# Boxes with fewer cells than this on average are gathered into ones of these sides.
_FEWEST_CELLS = 4096
_GATHERED_SIDE = {1: 16384, 2: 128, 3: 32}


class Link:
    """The transfers between a grid and a coarser one under it."""

    def __init__(self, fine: Grid, coarse: Grid) -> None:
        self.fine, self.coarse = fine, coarse
        self._average = averaging(coarse.cells, coarse.geometry, fine.cells, fine.geometry)
        rules = self._hats(fine.geometry, coarse.geometry)
        self._interpolation = Pull(fine.layout, coarse.layout, rules, coarse.geometry.period)

    def average(self, coarse: Floats, fine: Floats) -> None:
        """Set the covered coarse cells to the mean over them."""
        self._average.run(coarse, fine)

    def pass_down(self, known: Known = NOTHING) -> None:
        """Average to the coarse residual what the fine correction leaves of its own."""
        fine, coarse = self.fine, self.coarse
        fine.fill_ghosts(fine.correction, known)
        self._average.run_on_residual(coarse.residual, fine.stencil, fine.correction, fine.residual)

    def interpolate(self, fine: Floats, coarse: Floats, add: bool = True) -> None:
        """Linearly, with the boundary conditions of a correction."""
        self._interpolation.run(fine, coarse, add)

    def collect(self, coarse: Floats, fine: Floats, add: bool) -> None:
        """The transpose of `interpolate`, which reaches one coarse cell beyond the fine ones."""
        self._transpose.run(coarse, fine, add)

    @cached_property
    def _transpose(self) -> Pull:
        fine, coarse = self.fine, self.coarse
        rules, part = self._hats(coarse.geometry, fine.geometry), None
        if fine.ratio > 1:
            covered = whole_cells_under(fine.layout.valid, fine.geometry, coarse.geometry)
            assert covered is not None
            part = _hulls(coarse, bounds.grow(covered, bounds.vector([1] * fine.geometry.dim)))
        return Pull(coarse.layout, fine.layout, rules, fine.geometry.period, part)

    def _hats(self, target: Geometry, source: Geometry) -> list[Rule]:
        signs = map(mirror_signs, self.fine.sides)
        return [Axis(target, source, axis, pair).hat for axis, pair in enumerate(signs)]


def owning_ranks(mapping: DistributionMapping) -> Ints:
    """Those with a box. The first call of np.unique would cost more than a small solve."""
    return np.bincount(mapping.owners).nonzero()[0]


def _hulls(grid: Grid, regions: Ints) -> tuple[Ints, Ints]:
    """The grid's boxes that the regions meet, and in each the bounds of all that they meet."""
    found = grid.layout.index.overlaps(regions, grid.geometry.period)
    met = found.bounds - found.shift[:, None]
    hulls = grid.layout.valid[:, ::-1].copy()
    np.minimum.at(hulls[:, 0], found.box, met[:, 0])
    np.maximum.at(hulls[:, 1], found.box, met[:, 1])
    numbers = np.bincount(found.box).nonzero()[0]
    return numbers, hulls[numbers]


def _linked(fine: Grid, boxes: BoxArray, mapping: DistributionMapping, geometry: Geometry) -> Link:
    cells = MultiFab(boxes, mapping, 1, 1)
    coefficients = fine.coefficients.coarsened(fine.geometry, cells, geometry)
    return Link(fine, Grid(cells, geometry, coefficients, fine.sides, max(fine.ratio // 2, 1)))


def halved(fine: Grid) -> Link:
    """To the same boxes of a refined level, on the same ranks, with cells twice as wide."""
    return _linked(fine, fine.cells.boxes.coarsen(2), fine.cells.mapping, fine.geometry.coarsen(2))


def down_to_one_cell(grid: Grid) -> list[Link]:
    """Ever coarser grids of the whole domain, on the ranks that hold this one. Collective.

    Only the most strongly coupled axes are coarsened, since only along those does relaxation
    smooth. An odd number of cells is halved upwards, so the two grids' faces need not meet.
    """
    links = []
    _, diffusion = grid.coefficients.largest()
    while grid.geometry.domain.size > 1:
        shape = np.array(grid.geometry.domain.shape)
        coupling = np.where(shape > 1, diffusion / np.square(grid.geometry.dx), 0)
        shape = np.where(coupling > coupling.max() / 2, -(-shape // 2), shape)
        geometry = replace(grid.geometry, domain=Box.from_shape(shape.tolist()))
        links.append(_linked(grid, *_boxes_under(grid, geometry), geometry))
        grid = links[-1].coarse
    return links


def _boxes_under(fine: Grid, geometry: Geometry) -> tuple[BoxArray, DistributionMapping]:
    mapping = fine.cells.mapping
    corners = whole_cells_under(fine.layout.valid, fine.geometry, geometry)
    if corners is not None and geometry.domain.size >= _FEWEST_CELLS * len(corners):
        return BoxArray.from_bounds(corners, geometry.dim), mapping
    boxes = BoxArray(geometry.domain).max_size(_GATHERED_SIDE[geometry.dim])
    ranks = owning_ranks(mapping)
    shares = DistributionMapping(boxes, "hilbert", n_ranks=len(ranks), comm=mapping.comm)
    return boxes, DistributionMapping(boxes, comm=mapping.comm, owners=ranks[shares.owners])
