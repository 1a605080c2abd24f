"""A hierarchy of levels that is given as boxes, and the fields on it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import boxamr.elliptic.memory as memory
from boxamr import checks
from boxamr._kernels import reductions
from boxamr._kernels.chains import cut_chain
from boxamr.balance import DistributionMapping
from boxamr.balance.strategies import Strategy
from boxamr.data import MultiFab
from boxamr.data.uncovered import Quadrature
from boxamr.elliptic.operator import Values
from boxamr.elliptic.sampling import per_level, sample
from boxamr.index import Box, BoxArray, Geometry
from boxamr.io.dataset import DistributedDataset
from boxamr.io.plotfile.writer import write_plotfile
from boxamr.parallel import Communicator, as_communicator
from boxamr.paths import PathLike
from boxamr.pictures.fields import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATIOS = (2, 4)


class CompositeGrid:
    """Level 0 covers the geometry's domain, and `refined` has the boxes of each finer level.

    Boxes are in their own level's indices, consist of whole cells of the level below, and keep one
    such cell from its edge. `ratio` is 2 or 4, for all levels or for each. With `separate_ranks`
    the levels share out the ranks by their cells, so that AFAC relaxes them at the same time.
    It is immutable, and all ranks create it alike without communication.
    """

    geometries: tuple[Geometry, ...]
    boxes: tuple[BoxArray, ...]
    mappings: tuple[DistributionMapping, ...]

    def __init__(
        self,
        geometry: Geometry,
        refined: Sequence[Box | Sequence[Box] | BoxArray] = (),
        ratio: int | Sequence[int] = 2,
        *,
        max_grid_size: int = 64,
        strategy: str | Strategy = "hilbert",
        separate_ranks: bool = False,
        comm: object = None,
    ) -> None:
        checks.instance("geometry", geometry, Geometry)
        ratios = list(ratio) if isinstance(ratio, Iterable) else [ratio] * len(refined)
        if len(ratios) != len(refined):
            raise ValueError(f"{len(refined)} refined level(s) need as many ratios, not {ratio}")
        geometries, regions = [geometry], [BoxArray(geometry.domain)]
        for region, factor in zip(refined, ratios, strict=True):
            geometries.append(geometries[-1].refine(_checked_ratio(factor)))
            regions.append(BoxArray(region, geometry.dim))
        comm = as_communicator(comm)
        longest = checks.integers_per_axis("max_grid_size", max_grid_size, geometry.dim, 1)
        cells = sum(level.size for level in regions)
        what = f"a grid of {cells:,} cells with max_grid_size={max_grid_size}"
        Communicator().check_memory(what, memory.grid_bytes(regions, longest, comm.size))
        boxes = [
            level.max_size(max_grid_size, block)
            for level, block in zip(regions, [1, *ratios], strict=True)
        ]
        groups = [range(comm.size)] * len(boxes)
        if separate_ranks:
            groups = _rank_groups([level.size for level in boxes], comm.size)
        mappings = []
        for level, ranks in zip(boxes, groups, strict=True):
            shares = DistributionMapping(level, strategy, n_ranks=len(ranks), comm=comm)
            mappings.append(DistributionMapping(level, comm=comm, owners=shares.owners + ranks[0]))
        self._adopt(geometries, boxes, mappings)

    @classmethod
    def of(cls, levels: Sequence[MultiFab], geometries: Sequence[Geometry]) -> Self:
        """The grid with the boxes and ranks of a MultiFab per level, as an `Amr` has them."""
        if not levels or len(levels) != len(geometries):
            raise ValueError("there must be a geometry for each level, and at least one level")
        for data, geometry in zip(levels, geometries, strict=True):
            checks.instance("each level", data, MultiFab)
            checks.instance("each geometry", geometry, Geometry)
            if not data.comm.matches(levels[0].comm):
                raise ValueError("the levels must be on one communicator")
        grid = cls.__new__(cls)
        boxes, mappings = [data.boxes for data in levels], [data.mapping for data in levels]
        grid._adopt(geometries, boxes, mappings)  # noqa: SLF001 - a second constructor
        return grid

    def _adopt(
        self,
        geometries: Sequence[Geometry],
        boxes: Sequence[BoxArray],
        mappings: Sequence[DistributionMapping],
    ) -> None:
        self.__dict__.update(
            geometries=tuple(geometries), boxes=tuple(boxes), mappings=tuple(mappings)
        )
        if geometries[0].axisymmetric:
            raise ValueError("the elliptic solvers work in Cartesian coordinates, not in r-z")
        for level, (own, geometry) in enumerate(zip(boxes, geometries, strict=True)):
            if not len(own) or own.dim != geometry.dim or own.bounding_box not in geometry.domain:
                raise ValueError(f"level {level} must have boxes, all inside {geometry.domain}")
            if not own.is_disjoint:
                raise ValueError(f"the boxes of level {level} overlap")
        if boxes[0].size != geometries[0].domain.size:
            raise ValueError("level 0 must cover the domain")
        for below, ratio in enumerate(map(_checked_ratio, self.ratios)):
            parents = boxes[below + 1].coarsen(ratio)
            if parents.refine(ratio) != boxes[below + 1]:
                raise ValueError(
                    f"the boxes of level {below + 1} must begin and end at multiples of {ratio}"
                )
            if len(boxes[below].index.uncovered(geometries[below].wrap(parents.grow(1).bounds))[0]):
                raise ValueError(
                    f"level {below + 1} must lie inside level {below}, at least one of its cells "
                    "from its edge"
                )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a CompositeGrid cannot be changed: make a new one")

    @cached_property
    def ratios(self) -> tuple[int, ...]:
        """The refinement of each level after the first over the one below."""
        return tuple(map(Geometry.ratio_over, self.geometries[1:], self.geometries))

    @property
    def dim(self) -> int:
        """The number of axes."""
        return self.geometries[0].dim

    @property
    def comm(self) -> Communicator:
        """The ranks that share the boxes."""
        return self.mappings[0].comm

    @property
    def cells(self) -> int:
        """The number of cells on all levels, covered or not."""
        return sum(level.size for level in self.boxes)

    @property
    def unknowns(self) -> int:
        """The number of cells that no finer level covers."""
        finer = zip(self.boxes[1:], self.ratios, strict=True)
        return self.cells - sum(level.size // ratio**self.dim for level, ratio in finer)

    def field(
        self, values: Values | None = None, *, name: str = "u", ghosts: int = 0
    ) -> list[MultiFab]:
        """A new MultiFab per level: zero, a number, a function of x, y, z, or a copy.

        Collective.
        """
        layouts = list(zip(self.boxes, self.mappings, strict=True))
        layers = [checks.integer("ghosts", ghosts, 0)] * self.dim
        points = sum(memory.own_points(*own, layers) for own in layouts)
        self.comm.check_memory(f"a field of {self.cells:,} cells", 8 * points)
        levels = [MultiFab(*own, [name], ghosts) for own in layouts]
        if values is not None:
            given = per_level(name, values, len(levels))
            for own, geometry, data in zip(given, self.geometries, levels, strict=True):
                sample(name, own, geometry, data)
        return levels

    def integral(self, values: Values) -> float:
        """Over the domain, from the finest cells at each place. Collective."""
        levels = self._readable(values)
        return Quadrature(levels, self.geometries).integral([data.buffer for data in levels])

    def norm(self, values: Values, p: float = 2) -> float:
        """The p-th root of the integral of |values|^p, for p = 1, 2 or math.inf. Collective."""
        levels = self._readable(values)
        quadrature, buffers = Quadrature(levels, self.geometries), [data.buffer for data in levels]
        if p in (1, 2):
            return float(quadrature.integral(buffers, power=int(p)) ** (1 / p))
        if p != math.inf:
            raise ValueError(f"p must be 1, 2 or math.inf, not {p!r}")
        parts = zip(quadrature.regions, buffers, strict=True)
        extremes = [reductions.extremes(*part, 1, 0, self.comm.threads) for part in parts]
        return self.comm.max(abs(np.concatenate(extremes)).max(initial=0))

    def _readable(self, values: Values) -> Sequence[MultiFab]:
        """The values as a field of this grid, copied only if they are not one."""
        given = per_level("values", values, len(self.boxes))
        own = [
            data
            for data, boxes in zip(given, self.boxes, strict=True)
            if isinstance(data, MultiFab)
            and (data.boxes, data.components, data.centering) == (boxes, 1, "cell")
        ]
        return own if len(own) == len(given) else self.field(values)

    def plot(
        self, fields: Mapping[str, Values], output: PathLike | None = None, **view: Any
    ) -> "Figure":
        """As `boxamr.plot`, of fields by name. Rank 0 writes the file. Collective."""
        data = {name: self.field(values, name=name) for name, values in fields.items()}
        dataset = DistributedDataset(
            "grid", list(data), self.field(), self.geometries, lambda name, level: data[name][level]
        )
        return plot(dataset, list(data), None if self.comm.rank else output, **view)

    def write_plotfile(self, path: PathLike, fields: Mapping[str, Values]) -> Path:
        """Write fields, by name, as `boxamr.write_plotfile` does. Collective."""
        levels = [data.like(list(fields)) for data in self.field()]
        for name, values in fields.items():
            for data, own in zip(levels, self.field(values, name=name), strict=True):
                data.copy_from(own, component=name)
        return write_plotfile(path, levels, self.geometries)

    def __repr__(self) -> str:
        return f"<CompositeGrid: {len(self.boxes)} levels, {self.unknowns:,} unknowns>"


def _checked_ratio(ratio: int) -> int:
    if ratio not in RATIOS:
        raise ValueError(f"the elliptic solvers need refinement ratios of 2 or 4, not {ratio!r}")
    return int(ratio)


def _rank_groups(cells: Sequence[int], n_ranks: int) -> list[range]:
    """Ranks for each level in proportion to its cells. They share only if there are too few."""
    if n_ranks < len(cells):
        return [range(rank, rank + 1) for rank in cut_chain(np.array(cells, float), n_ranks)]
    shares = np.cumsum([0, *cells]) / sum(cells) * (n_ranks - len(cells))
    starts = (shares.round().astype(int) + np.arange(len(shares))).tolist()
    return list(map(range, starts, starts[1:]))
