"""Reads plotfiles, boxamr's and AMReX's, a piece at a time."""

import os
import re
from pathlib import Path

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.data import MultiFab
from boxamr.errors import FileError
from boxamr.index import Box, BoxArray
from boxamr.io.coordinates import Curvilinear
from boxamr.io.dataset import StoredDataset
from boxamr.io.plotfile import headers
from boxamr.paths import PathLike, with_home


class Plotfile(StoredDataset):
    """A plotfile directory. Opening reads only its Header."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(with_home(path))
        if self.path.name == "Header" and not os.path.isdir(self.path):  # noqa: PTH112
            self.path = self.path.parent
        if os.path.isfile(self.path):  # noqa: PTH113
            raise FileError(
                f"{self.path} is a file, but a plotfile is a directory: reading HDF5, VTK files "
                "and archives is not supported"
            )
        if not os.path.isdir(self.path):  # noqa: PTH112
            raise FileError(f"there is no plotfile directory {self.path}")
        self._header = header = headers.read_header(self.path)
        self._level_headers: dict[int, headers.LevelHeader] = {}
        self.name, self.fields, self.time = str(self.path), header.fields, header.time
        self.steps, self._geometries = header.steps, header.geometries

    def boxes(self, level: int = 0) -> BoxArray:
        return self._level_header(level).boxes

    def owners(self, level: int = 0) -> Ints:
        """The number of each box's file, which is its rank if there were files enough."""
        names = [path.name for path, _ in self._level_header(level).places]
        return np.array([int(re.sub(r"\D", "", name) or 0) for name in names], np.int64)

    def read_into(self, level: int, data: MultiFab) -> None:
        """Fill this rank's fabs, which lie on the level's boxes, with the fields they name."""
        if isinstance(geometry := self.geometry(level), Curvilinear):
            geometry.refuse(f"computing with the data of {self.path}")
        super().read_into(level, data)

    def _read_box(self, level: int, number: int, first: int, count: int) -> Floats:
        header = self._level_header(level)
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
            return np.asarray(valid, dtype=np.float64)

    def _parse_fab_line(self, line: bytes, expected: Box) -> str:
        text = line.decode("ascii", errors="replace")
        if text.startswith("FAB: "):
            raise headers.UnsupportedError("a fab in ASCII, in 8 bits or in BoxLib's old format")
        if not text.startswith("FAB ") or not text.endswith(f" {len(self.fields)}\n"):
            raise ValueError(f"{expected} does not start where Cell_H says")
        if headers.parse_boxes(text) != [expected]:
            raise ValueError(f"it holds another box where Cell_H puts {expected}")
        return headers.parse_dtype(text)

    def _level_header(self, level: int) -> headers.LevelHeader:
        level = self._level(level)
        if level not in self._level_headers:
            self._level_headers[level] = headers.read_level_header(self._header, level)
        return self._level_headers[level]
