"""Small tiles of a level, each gathered on one rank, within which cells can settle their debts.

What a tile's cells give is linear in their state, so finer levels can give their part alike.
"""

from collections.abc import Iterable

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import transform_regions
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.index import BoxArray, Geometry, bounds
from boxamr.physics.gas.regions import regions_of

TILE_SIZES = (4, 8, 16, 32, 64)


def _tiles_around(cells: Ints, size: int, geometry: Geometry) -> BoxArray:
    """Each size has its edges elsewhere. Tiles reach across a periodic seam."""
    shape = bounds.vector(geometry.domain.shape, unused=1)
    stagger = bounds.vector([size // 2] * geometry.dim)
    ends = np.where(geometry.period > 0, shape, shape + stagger)
    lo = np.unique((cells + stagger) % ends // size, axis=0) * size
    corners = np.stack([lo, np.minimum(lo + size, ends) - 1], axis=1) - stagger
    return BoxArray.from_bounds(corners, geometry.dim)


class Tiles:
    """The tiles that hold some cells, which are the same on every rank. Collective.

    `u[field, cell]` has the values in this rank's tiles, and is zero where the level has none.
    `tile` numbers each cell's tile, and `matrices` hold what has been done to the cells that only
    gave.
    """

    def __init__(self, values: MultiFab, geometry: Geometry, cells: Ints, size: int) -> None:
        self._geometry, self._comm = geometry, values.comm
        self._boxes = _tiles_around(cells, size, geometry)
        self._mapping = DistributionMapping(self._boxes, comm=values.comm)
        corners = self._boxes.bounds[self._mapping.owners == values.comm.rank]
        self.count, self._sizes = len(corners), bounds.sizes(corners)
        self.starts = np.cumsum(self._sizes) - self._sizes
        self.tile = np.repeat(np.arange(self.count), self._sizes)
        self.points = bounds.points(corners)
        self.u = self.read(values)
        self.is_cell = self.u.any(axis=0)
        self._volumes = geometry.volumes(self.points[:, 0]) * self.is_cell
        self.matrices = np.tile(np.eye(values.components), (self.count, 1, 1))

    def _places(self, components: int) -> Ints:
        first = np.arange(len(self.tile)) + (components - 1) * self.starts[self.tile]
        return first + np.arange(components)[:, None] * self._sizes[self.tile]

    def read(self, data: MultiFab) -> Floats:
        """Other data of the level, arranged as `u` is. Collective."""
        gathered = MultiFab(self._boxes, self._mapping, data.names)
        gathered.copy_from(data, self._geometry)
        return gathered.buffer[self._places(data.components)]

    def write(self, values: Floats, data: MultiFab) -> None:
        """The reverse of `read`. Collective."""
        gathered = MultiFab(self._boxes, self._mapping, data.names)
        gathered.buffer[self._places(data.components)] = values
        data.copy_from(gathered, self._geometry)

    def totals(self, values: Iterable[Floats]) -> Floats:
        """The integral of each row over each tile."""
        return np.array([np.bincount(self.tile, row * self._volumes, self.count) for row in values])

    def give(self, matrices: Floats) -> None:
        """Multiply the state of each cell by its tile's matrix."""
        self.u = (matrices[self.tile] * self.u.T[:, None]).sum(axis=2).T
        self.matrices = (matrices[:, :, :, None] * self.matrices[:, None]).sum(axis=2)

    def of_all_ranks(self, per_tile: Floats) -> Floats:
        """Every tile's row, in an order that does not depend on the ranks. Collective."""
        order = np.argsort(np.argsort(self._mapping.owners, kind="stable"))
        return np.concatenate(self._comm.allgather(per_tile))[order]

    def regions_in(self, data: MultiFab, geometry: Geometry) -> tuple[Ints, Ints]:
        """This rank's regions of this level or a finer one that lie in a tile, and which tile."""
        tiles = self._boxes.refine(geometry.ratio_over(self._geometry))
        mine = bounds.SpatialIndex(data.boxes.bounds[data.mapping.owners == self._comm.rank])
        found = mine.overlaps(tiles.bounds, geometry.period)
        lo, shapes = found.bounds[:, 0] - found.shift, bounds.shapes(found.bounds)
        return regions_of(data, np.column_stack([found.box, lo, shapes])), found.query

    def pass_on(self, data: MultiFab, geometry: Geometry) -> Ints:
        """Make a finer level give as its parents did. Gives the regions changed. Collective."""
        regions, tiles = self.regions_in(data, geometry)
        transform_regions(regions, data.buffer, self.of_all_ranks(self.matrices)[tiles])
        return regions
