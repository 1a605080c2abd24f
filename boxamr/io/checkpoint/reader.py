"""Reads checkpoints, a box at a time, and only from files that have their sums."""

from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

import boxamr.io.checkpoint.format as files
from boxamr._kernels import Floats, Ints
from boxamr.errors import FileError, explaining
from boxamr.index import Box, BoxArray, Geometry, bounds
from boxamr.io import json_data
from boxamr.io.dataset import StoredDataset
from boxamr.io.hdf5 import reading
from boxamr.parallel import Communicator
from boxamr.paths import PathLike, as_path


class Checkpoint(StoredDataset):
    """A checkpoint directory. Opening checks and reads its index; `verify` checks the data."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)
        self.name = str(self.path)
        self._sums = files.read_sums(self.path)
        self._verified: set[str] = set()
        self._places: dict[tuple[int, int], tuple[Path, list[int | None]]] = {}
        index = self.path / files.INDEX
        self._check(index.name)
        try:
            with reading(index) as file:
                self._read_index(file)
        except FileError:
            raise
        except (OSError, KeyError, ValueError) as error:
            raise FileError(f"{index} is not a checkpoint's index: {error}") from None

    def _check(self, name: str) -> None:
        """The HDF5 library is never shown a file that fails this."""
        path = self.path / name
        if name not in self._sums:
            raise FileError(f"{self.path / files.SUMS} is damaged: it does not list {name}")
        with explaining(f"read {path}"):
            if name not in self._verified and files.digest(path) != self._sums[name]:
                raise FileError(f"{path} is damaged: it does not have the checksum in {files.SUMS}")
        self._verified.add(name)

    def _read_index(self, file: Any) -> None:
        attributes = file.attrs
        self.format_version = files.readable_version(self.path, attributes, files.FORMAT_VERSION)
        self.written = float(attributes["written"])
        self.time = float(attributes["time"])
        self.steps = tuple(attributes["steps"].tolist())
        self.fields = tuple(file["fields"].asstr()[:])
        self.inputs: str = file["inputs"][()].decode()
        self.history: dict[str, Any] = json_data.loads(file["history"].asstr()[()])
        self._n_files = int(attributes["n_files"])
        names = ("prob_lo", "prob_hi", "is_periodic", "coord_sys")
        base = Geometry(Box(*attributes["domain"]), *(attributes[name].tolist() for name in names))
        ratios = attributes["ratios"].tolist()
        self._geometries = tuple(accumulate(ratios, Geometry.refine, initial=base))
        groups = [file[f"level_{level}"] for level in range(self.finest_level + 1)]
        padding = ((0, 0), (0, 0), (0, 3 - self.dim))
        self._boxes = [BoxArray.from_bounds(np.pad(g["boxes"], padding), self.dim) for g in groups]
        self._ranks: list[Ints] = [group["ranks"][:] for group in groups]
        self._starts = list(map(_starts_by_writer, self._boxes, self._ranks))

    def verify(self, comm: Communicator | None = None) -> None:
        """Raise FileError if a data file is damaged. Collective over `comm`, if one is given."""
        comm = comm or Communicator()
        names = [files.data_file(number) for number in range(self._n_files)]
        with comm.sharing_errors(FileError):
            for name in names[comm.rank :: comm.size]:
                self._check(name)
        self._verified.update(names)

    def boxes(self, level: int = 0) -> BoxArray:
        return self._boxes[self._level(level)]

    def owners(self, level: int = 0) -> Ints:
        return self._ranks[self._level(level)].copy()

    def _read_box(self, level: int, number: int, first: int, count: int) -> Floats:
        writer, box = int(self._ranks[level][number]), self._boxes[level][number]
        start, values = int(self._starts[level][number]), np.empty((count, box.size), files.CODE)
        path, offsets = self._place(level, writer)
        with explaining(f"read {path}"), path.open("rb") as raw:
            for field, row in enumerate(values, first):
                if (offset := offsets[field]) is None:
                    with reading(path) as file:
                        stored = file[f"level_{level}/rank_{writer}/{self.fields[field]}"]
                        row[:] = stored[start : start + len(row)]
                    continue
                raw.seek(offset + start * row.itemsize)
                if raw.readinto(row.data) != row.nbytes:
                    raise FileError(f"{path} is damaged: it ends in the middle of box {number}")
        return values.T.reshape((*box.shape, count), order="F")

    def _place(self, level: int, writer: int) -> tuple[Path, list[int | None]]:
        """A writer's file, and where each field begins in it, unless a tool has repacked that.

        A call of the HDF5 library costs more than reading a small box.
        """
        if (level, writer) not in self._places:
            path = self.path / files.data_file(writer % self._n_files)
            self._check(path.name)
            with explaining(f"read {path}"), reading(path) as file:
                stored = [file[f"level_{level}/rank_{writer}/{name}"] for name in self.fields]
                offsets = [
                    each.id.get_offset() if each.dtype == files.CODE else None for each in stored
                ]
            self._places[level, writer] = path, offsets
        return self._places[level, writer]


def _starts_by_writer(boxes: BoxArray, writers: Ints) -> Ints:
    """Where each box begins in the arrays of the rank that wrote it."""
    order = np.argsort(writers, kind="stable")
    sizes, starts = bounds.sizes(boxes.bounds)[order], np.empty_like(writers)
    before = np.cumsum(sizes) - sizes
    starts[order] = before - before[np.searchsorted(writers[order], writers[order])]
    return starts
