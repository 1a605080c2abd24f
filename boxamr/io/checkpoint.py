"""Checkpoints: a directory of HDF5 files with a list of their SHA-256 sums.

docs/output.md describes the format.
"""

import hashlib
import os
import re
import time
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr.data import MultiFab
from boxamr.errors import FileError, NewerFormatError
from boxamr.index import Box, BoxArray, Geometry, bounds
from boxamr.io import json_data
from boxamr.io.dataset import StoredDataset
from boxamr.io.hdf5 import extending, reading
from boxamr.io.snapshot import Snapshot, fields_end_to_end
from boxamr.io.staging import Staging, explaining
from boxamr.parallel import Communicator
from boxamr.paths import as_path

FORMAT_VERSION = 1
INDEX = "index.h5"
SUMS = "SHA256SUMS"
_CODE = "<f8"


def _data_file(number: int) -> str:
    return f"data_{number:05d}.h5"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_checkpoint(
    path: str | os.PathLike[str],
    states: Sequence[Snapshot],
    history: Mapping[str, Any],
    inputs: str,
    n_files: int = 64,
) -> Path:
    """Write snapshots that share their boxes and ranks, and a history of plain data. Collective."""
    comm, history_text = states[0].comm, json_data.dumps(history)
    n_files = min(checks.integer("n_files", n_files, 1), comm.size)
    digests: dict[str, str] = {}

    def write_data(number: int) -> None:
        path = staging.temporary / _data_file(number)
        with extending(path) as file:
            for state in states:
                for level, data in enumerate(state.levels):
                    _write_fields(file, f"level_{level}/rank_{comm.rank}", data)
        if comm.rank + n_files >= comm.size:  # the last of this file's writers
            digests[path.name] = _digest(path)

    def write_index() -> None:
        with extending(staging.temporary / INDEX) as file:
            _write_index(file, states, n_files)
            file["history"], file["inputs"] = history_text, inputs.encode(errors="replace")
        sums = {INDEX: _digest(staging.temporary / INDEX)}
        sums |= {name: digest for rank in all_digests for name, digest in rank.items()}
        staging.write_text(SUMS, "".join(f"{sums[name]}  {name}\n" for name in sorted(sums)))

    with Staging(path, comm) as staging:
        staging.on_root(staging.temporary.mkdir)
        staging.in_turns(n_files, write_data)
        all_digests = comm.allgather(digests)
        staging.on_root(write_index)
    return staging.path


def _write_fields(file: Any, group: str, data: MultiFab) -> None:
    if len(data.layout.local):
        for name, values in zip(data.names, fields_end_to_end(data, _CODE), strict=True):
            file[f"{group}/{name}"] = values


def _write_index(file: Any, states: Sequence[Snapshot], n_files: int) -> None:
    first = states[0]
    base = first.geometries[0]
    file.attrs.update(
        format="boxamr checkpoint",
        format_version=FORMAT_VERSION,
        written=time.time(),
        n_files=n_files,
        time=first.time,
        steps=first.step_counts,
        ratios=np.array(first.ratios, dtype=np.int64),
        domain=[base.domain.lo, base.domain.hi],
        prob_lo=base.lo,
        prob_hi=base.hi,
        is_periodic=np.array(base.periodic, dtype=np.int64),
        coord_sys=int(base.axisymmetric),
    )
    file["fields"] = [name for state in states for name in state.fields]
    for level, data in enumerate(first.levels):
        file[f"level_{level}/boxes"] = data.boxes.bounds[:, :, : base.dim]
        file[f"level_{level}/ranks"] = data.mapping.owners


def is_checkpoint(path: Path) -> bool:
    """Whether it looks like one, sound or not."""
    return any(os.path.lexists(path / name) for name in (INDEX, SUMS, _data_file(0)))


class Checkpoint(StoredDataset):
    """A checkpoint directory. Opening checks and reads its index; `verify` checks the data."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = as_path(path)
        self.name = str(self.path)
        self._sums = self._read_sums()
        self._verified: set[str] = set()
        self._places: dict[tuple[int, int], tuple[Path, list[int | None]]] = {}
        self._check(INDEX)
        try:
            with reading(self.path / INDEX) as file:
                self._read_index(file)
        except FileError:
            raise
        except (OSError, KeyError, ValueError) as error:
            raise FileError(f"{self.path / INDEX} is not a checkpoint's index: {error}") from None

    def _read_sums(self) -> dict[str, str]:
        path = self.path / SUMS
        with explaining(f"read {path}"):
            text = path.read_text("ascii", errors="replace")
        if not re.fullmatch(r"(?:[0-9a-f]{64}  \w+\.h5\n)+", text):
            raise FileError(f"{path} is damaged")
        return {line[66:]: line[:64] for line in text.splitlines()}

    def _check(self, name: str) -> None:
        """The HDF5 library is never shown a file that fails this."""
        path = self.path / name
        if name not in self._sums:
            raise FileError(f"{self.path / SUMS} is damaged: it does not list {name}")
        with explaining(f"read {path}"):
            if name not in self._verified and _digest(path) != self._sums[name]:
                raise FileError(f"{path} is damaged: it does not have the checksum in {SUMS}")
        self._verified.add(name)

    def _read_index(self, file: Any) -> None:
        attributes = file.attrs
        self.format_version = int(attributes["format_version"])
        if self.format_version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{self.path} has format version {self.format_version}, and this boxamr reads up "
                f"to version {FORMAT_VERSION}: upgrade boxamr"
            )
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
        names = [_data_file(number) for number in range(self._n_files)]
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
        start, values = int(self._starts[level][number]), np.empty((count, box.size), _CODE)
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
            path = self.path / _data_file(writer % self._n_files)
            self._check(path.name)
            with explaining(f"read {path}"), reading(path) as file:
                stored = [file[f"level_{level}/rank_{writer}/{name}"] for name in self.fields]
                offsets = [each.id.get_offset() if each.dtype == _CODE else None for each in stored]
            self._places[level, writer] = path, offsets
        return self._places[level, writer]


def _starts_by_writer(boxes: BoxArray, writers: Ints) -> Ints:
    """Where each box begins in the arrays of the rank that wrote it."""
    order = np.argsort(writers, kind="stable")
    sizes, starts = bounds.sizes(boxes.bounds)[order], np.empty_like(writers)
    before = np.cumsum(sizes) - sizes
    starts[order] = before - before[np.searchsorted(writers[order], writers[order])]
    return starts
