"""What plotfiles, checkpoints and running simulations have in common for a reader."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr.data import MultiFab
from boxamr.index import Box, BoxArray, Geometry
from boxamr.io.coordinates import system_of


def describe_level(level: int, boxes: BoxArray, domain: Box) -> str:
    share = f"{boxes.size / domain.size:.1%} of {' x '.join(map(str, domain.shape))}"
    return f"level {level}: {len(boxes)} boxes, {boxes.size:,} cells, {share}"


class Dataset(ABC):
    """Fields on levels at one time. Arrays are float64, indexed [i, j, k].

    A negative level counts from the finest.
    """

    name: str
    fields: tuple[str, ...]
    time: float
    steps: tuple[int, ...]
    _geometries: tuple[Geometry, ...]

    @abstractmethod
    def boxes(self, level: int = 0) -> BoxArray:
        """The boxes of a level."""

    @abstractmethod
    def owners(self, level: int = 0) -> Ints:
        """The rank that held each box."""

    @abstractmethod
    def _read_over(self, field: str, level: int, box: Box, values: Floats) -> None:
        """Overwrite those of the values on `box` that the level covers."""

    @property
    def dim(self) -> int:
        """The number of axes."""
        return self._geometries[0].dim

    @property
    def finest_level(self) -> int:
        """The number of the last level."""
        return len(self._geometries) - 1

    @property
    def ratios(self) -> tuple[Any, ...]:
        """The refinement of each level after the first over the one below.

        Each is an integer, or in another code's plotfile a tuple if it differs by axis.
        """
        per_axis = map(self._ratio_per_axis, range(1, self.finest_level + 1))
        return tuple(each if len(set(each)) > 1 else each[0] for each in per_axis)

    def _ratio_per_axis(self, level: int) -> tuple[int, ...]:
        coarse, fine = (self._geometries[n].domain.shape for n in (level - 1, level))
        return tuple(map(int.__floordiv__, fine, coarse))

    def geometry(self, level: int = 0) -> Geometry:
        """Where a level's cells lie."""
        return self._geometries[self._level(level)]

    def read_level(
        self, field: str, level: int = 0, box: Box | None = None, *, fill: bool = True
    ) -> Floats:
        """A field on the cells of `box` (default: the domain) at one level's resolution.

        Cells that the level does not cover repeat the coarser cell under them; without `fill`
        they are NaN.
        """
        level = self._level(level)
        self._field(field)
        box = self.geometry(level).domain if box is None else box
        if fill and level > 0 and not self.boxes(level).covers(box):
            ratios = self._ratio_per_axis(level)
            under = box.coarsen(ratios)
            parents = [
                np.arange(lo, hi + 1) // ratio - first
                for lo, hi, first, ratio in zip(box.lo, box.hi, under.lo, ratios, strict=True)
            ]
            values = self.read_level(field, level - 1, under)[np.ix_(*parents)]
        else:
            values = np.full(box.shape, np.nan)
        self._read_over(field, level, box, values)
        return values

    def plane(self, axis: int, position: float | None = None, level: int = -1) -> Box:
        """The layer of cells across `axis` that holds `position` (default: the middle)."""
        if not 0 <= checks.integer("axis", axis) < self.dim:
            raise ValueError(f"a {self.dim}D dataset has no axis {axis}")
        geometry = self.geometry(level)
        start, end = geometry.lo[axis], geometry.hi[axis]
        position = (start + end) / 2 if position is None else position
        if not start <= position <= end:
            raise ValueError(f"position {position} is outside the domain, {start} to {end}")
        cells = math.floor((position - start) / (end - start) * geometry.domain.shape[axis])
        lo, hi = list(geometry.domain.lo), list(geometry.domain.hi)
        lo[axis] = hi[axis] = min(lo[axis] + cells, hi[axis])
        return Box(lo, hi)

    def read_slice(
        self, field: str, axis: int, position: float | None = None, level: int = -1
    ) -> Floats:
        """A field on `plane(axis, position, level)`, with that axis dropped."""
        return self.read_level(field, level, self.plane(axis, position, level)).squeeze(axis)

    def describe(self) -> str:
        """A page about the domain, the levels and the fields."""
        base = self.geometry()
        _, system, axes = system_of(base)
        lines = [f"{self.name}: {self.dim}D, step {self.steps[0]}, time {self.time:.9g}"]
        if system != "Cartesian":
            lines[0] += f", {system} coordinates"
        for axis, lo, hi, periodic in zip(axes, base.lo, base.hi, base.periodic, strict=False):
            lines.append(f"  {axis} from {lo:.9g} to {hi:.9g}{', periodic' * periodic}")
        for level in range(self.finest_level + 1):
            cover = describe_level(level, self.boxes(level), self.geometry(level).domain)
            lines.append(f"  {cover}")
        return "\n".join([*lines, f"  fields: {', '.join(self.fields)}"])

    def _level(self, level: int) -> int:
        if not -self.finest_level - 1 <= checks.integer("level", level) <= self.finest_level:
            raise IndexError(f"{self.name} has no level {level}: its finest is {self.finest_level}")
        return level % (self.finest_level + 1)

    def _field(self, name: str) -> int:
        if name not in self.fields:
            raise KeyError(f"{self.name} has no field {name!r}: it has {', '.join(self.fields)}")
        return self.fields.index(name)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self.name}: {self.dim}D, {self.finest_level + 1} levels, "
            f"step {self.steps[0]}, time {self.time:.6g}, fields {', '.join(self.fields)}>"
        )


class StoredDataset(Dataset):
    """One that is on disk, and read a box at a time without MPI."""

    path: Path

    @abstractmethod
    def _read_box(self, level: int, number: int, first: int, count: int) -> Floats:
        """The valid cells of `count` fields from the `first`, along a last axis."""

    def read_box(self, level: int, number: int, field: str | None = None) -> Floats:
        """The valid cells of one box: of one field, or of all along a last axis."""
        level = self._level(level)
        if not 0 <= checks.integer("number", number) < len(self.boxes(level)):
            raise IndexError(f"no box {number} on level {level}: it has {len(self.boxes(level))}")
        if field is None:
            return self._read_box(level, number, 0, len(self.fields))
        return self._read_box(level, number, self._field(field), 1)[..., 0]

    def read_into(self, level: int, data: MultiFab) -> None:
        """Fill this rank's fabs, which lie on the level's boxes, with the fields they name."""
        if data.boxes != self.boxes(level):
            raise ValueError(f"the data must lie on the boxes of level {level}")
        components = [self._field(name) for name in data.names]
        first, count = min(components), max(components) - min(components) + 1
        for fab in data:
            values = self._read_box(self._level(level), fab.index, first, count)
            fab.valid[...] = values[..., np.subtract(components, first)]

    def _read_over(self, field: str, level: int, box: Box, values: Floats) -> None:
        for number, overlap in self.boxes(level).intersections(box):
            within = overlap.slices(self.boxes(level)[number])
            values[overlap.slices(box)] = self.read_box(level, number, field)[within]


class DistributedDataset(Dataset):
    """`find(field, level)` gives a MultiFab on that level's boxes. Reading is collective."""

    def __init__(
        self,
        name: str,
        fields: Sequence[str],
        levels: Sequence[MultiFab],
        geometries: Sequence[Geometry],
        find: Callable[[str, int], MultiFab],
        time: float = 0.0,
        steps: Sequence[int] = (),
    ) -> None:
        self.name, self.fields, self.time, self.steps = name, tuple(fields), time, tuple(steps)
        self._geometries, self._find = tuple(geometries), find
        self._layouts = [(data.boxes, data.mapping.owners) for data in levels]

    def boxes(self, level: int = 0) -> BoxArray:
        return self._layouts[self._level(level)][0]

    def owners(self, level: int = 0) -> Ints:
        return self._layouts[self._level(level)][1]

    def _read_over(self, field: str, level: int, box: Box, values: Floats) -> None:
        gathered = np.asarray(self._find(field, level).gather(box))[..., 0]
        for _, overlap in self.boxes(level).intersections(box):
            values[overlap.slices(box)] = gathered[overlap.slices(box)]
