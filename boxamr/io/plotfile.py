"""Reads plotfiles, boxamr's and AMReX's, a piece at a time."""

import math
import os
from pathlib import Path

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats
from boxamr.data import MultiFab
from boxamr.errors import FileError
from boxamr.index import Box, BoxArray, Geometry
from boxamr.io import plotfile_headers as headers


class Plotfile:
    """A plotfile directory. Opening reads only its Header; nothing here uses MPI.

    Arrays are float64, indexed [i, j, k]. A negative level counts from the finest.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).parent if Path(path).name == "Header" else Path(path)
        if not os.path.isdir(self.path):  # noqa: PTH112
            raise FileError(f"there is no plotfile directory {self.path}")
        self._header = headers.read_header(self.path)
        self._level_headers: dict[int, headers.LevelHeader] = {}
        self.fields = self._header.fields
        self.time = self._header.time
        self.ratios = self._header.ratios
        self.steps = self._header.steps
        self.finest_level = len(self.steps) - 1
        self.dim = self.geometry().dim

    def geometry(self, level: int = 0) -> Geometry:
        return self._header.geometries[self._level(level)]

    def boxes(self, level: int = 0) -> BoxArray:
        return self._level_header(level).boxes

    def read_box(self, level: int, number: int, field: str | None = None) -> Floats:
        """The valid cells of one box: of one field, or of all along a last axis."""
        header = self._level_header(level)
        if not 0 <= checks.integer("number", number) < len(header.boxes):
            raise IndexError(f"no box {number} on level {level}: it has {len(header.boxes)}")
        first, count = (0, len(self.fields)) if field is None else (self._field(field), 1)
        box, (path, offset) = header.boxes[number], header.places[number]
        with headers.parsing(path), path.open("rb") as file:
            stored = box.grow(header.ghosts)
            file.seek(offset)
            dtype = np.dtype(header.dtype or self._parse_fab_line(file.readline(1000), stored))
            field_bytes = stored.size * dtype.itemsize
            if file.tell() + len(self.fields) * field_bytes > path.stat().st_size:
                raise ValueError(f"it ends in the middle of box {number}")
            values = np.fromfile(file, dtype, count * stored.size, offset=first * field_bytes)
        valid = values.reshape((*stored.shape, count), order="F")[box.slices(stored)]
        with np.errstate(invalid="ignore"):
            return np.asarray(valid if field is None else valid[..., 0], dtype=np.float64)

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
            ratio = self.ratios[level - 1]
            under = box.coarsen(ratio)
            parents = [
                np.arange(lo, hi + 1) // ratio - first
                for lo, hi, first in zip(box.lo, box.hi, under.lo, strict=True)
            ]
            values = self.read_level(field, level - 1, under)[np.ix_(*parents)]
        else:
            values = np.full(box.shape, np.nan)
        for number, overlap in self.boxes(level).intersections(box):
            within = overlap.slices(self.boxes(level)[number])
            values[overlap.slices(box)] = self.read_box(level, number, field)[within]
        return values

    def plane(self, axis: int, position: float | None = None, level: int = -1) -> Box:
        """The layer of cells across `axis` that holds `position` (default: the middle)."""
        if not 0 <= checks.integer("axis", axis) < self.dim:
            raise ValueError(f"a {self.dim}D plotfile has no axis {axis}")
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

    def read_into(self, level: int, data: MultiFab) -> None:
        """Fill this rank's fabs, which lie on the level's boxes, with the fields they name."""
        if data.boxes != self.boxes(level):
            raise ValueError(f"the data must lie on the boxes of level {level}")
        for fab in data:
            for component, name in enumerate(data.names):
                fab.valid[..., component] = self.read_box(level, fab.index, name)

    def _parse_fab_line(self, line: bytes, expected: Box) -> str:
        text = line.decode("ascii", errors="replace")
        if not text.startswith("FAB ") or not text.endswith(f" {len(self.fields)}\n"):
            raise ValueError(f"{expected} does not start where Cell_H says")
        if headers.parse_boxes(text) != [expected]:
            raise ValueError(f"it holds another box where Cell_H puts {expected}")
        return headers.parse_dtype(text)

    def _level(self, level: int) -> int:
        if not -self.finest_level - 1 <= checks.integer("level", level) <= self.finest_level:
            raise IndexError(f"{self.path} has no level {level}: its finest is {self.finest_level}")
        return level % (self.finest_level + 1)

    def _level_header(self, level: int) -> headers.LevelHeader:
        level = self._level(level)
        if level not in self._level_headers:
            self._level_headers[level] = headers.read_level_header(self._header, level)
        return self._level_headers[level]

    def _field(self, name: str) -> int:
        if name not in self.fields:
            raise KeyError(f"{self.path} has no field {name!r}: it has {', '.join(self.fields)}")
        return self.fields.index(name)

    def __repr__(self) -> str:
        return (
            f"<Plotfile {self.path}: {self.dim}D, {self.finest_level + 1} levels, "
            f"time {self.time:.6g}, fields {', '.join(self.fields)}>"
        )
