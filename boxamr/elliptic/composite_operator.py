"""The operator on the uncovered cells of all levels together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.joining import join
from boxamr.balance import DistributionMapping
from boxamr.checks import LARGEST_INDEX
from boxamr.data import MultiFab
from boxamr.data.plan import packed_windows
from boxamr.elliptic.coarsening import Link, down_to_one_cell, halved, owning_ranks
from boxamr.elliptic.coefficients import Fields, on_levels
from boxamr.elliptic.composite_grid import CompositeGrid
from boxamr.elliptic.grid import Grid, Known
from boxamr.elliptic.kernel import Stencil
from boxamr.elliptic.operator import EllipticOperator, conditions
from boxamr.index import BoxArray, Geometry
from boxamr.solvers.conditions import Dirichlet
from boxamr.transfer import FluxRegister, FluxTaps


class _FluxReader:
    """Works out a grid's fluxes on the faces that a register asks for."""

    def __init__(self, taps: FluxTaps, stencil: Stencil, geometry: Geometry) -> None:
        self._buffer, self._stencil, self._widths = taps.buffer, stencil, geometry.dx
        self._patches: list[tuple[Ints, Ints]] = []
        for axis in range(geometry.dim):
            rows = taps.table[taps.table[:, 1] == axis]
            windows = packed_windows(rows[:, 5:8])
            windows[:, 0] = rows[:, 8]
            regions = np.hstack([windows, rows[:, 5:8], rows[:, 2:5]])
            self._patches.append((np.ascontiguousarray(regions), rows[:, 0].copy()))

    def read(self, u: Floats) -> None:
        for axis, (regions, boxes) in enumerate(self._patches):
            self._stencil.fluxes(axis, self._widths[axis], regions, boxes, self._buffer, u)


class Refinement(Link):
    """A level, the one under it, and the grids of the level's own region in between."""

    def __init__(self, fine: Grid, coarse: Grid, between: list[Link]) -> None:
        super().__init__(fine, coarse)
        self.between = between
        fine.interface.connect(coarse.layout, coarse.geometry)
        self._register = FluxRegister(coarse.cells, fine.cells, coarse.geometry, fine.ratio)
        self._fine_fluxes = _FluxReader(self._register.fine, fine.stencil, fine.geometry)
        self._coarse_fluxes = _FluxReader(self._register.coarse, coarse.stencil, coarse.geometry)

    @cached_property
    def to_coarse_cells(self) -> Link:
        """To a grid of the level's own boxes and ranks, with the cells of the level under it."""
        coarsest = self.between[-1].coarse if self.between else self.fine
        return Link(self.fine, halved(coarsest).coarse)

    def reflux(self, fine: Floats, coarse: Floats | None = None) -> None:
        """Have the coarse residual see the fine fluxes, in place of those of `coarse`."""
        self._fine_fluxes.read(fine)
        if coarse is not None:
            self._coarse_fluxes.read(coarse)
        self._register.reflux(self.coarse.cells)


def _with_long_rows(boxes: BoxArray, mapping: DistributionMapping) -> MultiFab:
    """Each rank's boxes, joined along x, where ghost cells cost the most. No bit depends on it."""
    corners, owners = join(boxes.bounds, mapping.owners, np.array([LARGEST_INDEX, 1, 1]), np.inf)
    if np.bincount(owners)[owning_ranks(mapping)].min() >= mapping.comm.threads:
        boxes = BoxArray.from_bounds(corners, boxes.dim)
        mapping = DistributionMapping(boxes, comm=mapping.comm, owners=owners)
    return MultiFab(boxes, mapping, 1, 1)


class CompositeOperator:
    """The grids of all levels, and the chain of coarser ones under level 0. Collective."""

    def __init__(self, grid: CompositeGrid, operator: EllipticOperator) -> None:
        geometries, sides = grid.geometries, conditions(operator, grid.geometries[0])
        cells = list(map(_with_long_rows, grid.boxes, grid.mappings))
        coefficients = list(on_levels(operator, cells, geometries))
        self.levels: list[Grid] = []
        betweens: list[list[Link]] = []
        for n, ratio in reversed(list(enumerate((1, *grid.ratios)))):
            if self.levels:
                above = betweens[0][-1].coarse if betweens[0] else self.levels[0]
                over, under = above.coefficients, coefficients[n]
                if isinstance(over, Fields) and isinstance(under, Fields):
                    over.average_into(above.geometry, under, geometries[n])
            self.levels.insert(0, Grid(cells[n], geometries[n], coefficients[n], sides, ratio))
            self.levels[0].walls.take_data()
            betweens.insert(0, [halved(self.levels[0])] if ratio == 4 else [])
        self.refinements = list(map(Refinement, self.levels[1:], self.levels, betweens[1:]))
        self.base = down_to_one_cell(self.levels[0])
        self.has_flow = isinstance(coefficients[0], Fields) and bool(coefficients[0].v)
        is_anchored = any(isinstance(side, Dirichlet) for pair in sides for side in pair or ())
        self.is_singular = not is_anchored and coefficients[0].largest()[0] == 0

    def complete(self, u: Sequence[Floats], boundary_data: bool = True) -> None:
        """Set the covered cells and the ghost cells of a buffer per level."""
        for n, refinement in reversed(list(enumerate(self.refinements))):
            refinement.average(u[n], u[n + 1])
        for n, level in enumerate(self.levels):
            if n:
                level.interface.take_data(u[n - 1])
            level.fill_ghosts(u[n], Known(walls=boundary_data, interface=True))

    def find_residual(self, u: Sequence[Floats], rhs: Sequence[Floats] | None) -> None:
        """rhs - A u, in the uncovered cells of each level's `residual`.

        Without `rhs` it is -A u, and the boundary data are zero too.
        """
        self.complete(u, boundary_data=rhs is not None)
        for n, level in enumerate(self.levels):
            level.stencil.residual(level.residual, u[n], None if rhs is None else rhs[n])
        for n, refinement in enumerate(self.refinements):
            refinement.reflux(u[n + 1], u[n])
