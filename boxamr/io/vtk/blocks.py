"""Writes VTKHDF files of type OverlappingAMR, which ParaView opens."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from boxamr._kernels import Ints
from boxamr.data import MultiFab
from boxamr.index import Geometry, bounds
from boxamr.io.hdf5 import extending
from boxamr.io.snapshot import Snapshot, fields_end_to_end, little_endian
from boxamr.io.staging import Staging
from boxamr.paths import PathLike


def write_vtkhdf(
    path: PathLike,
    levels: Sequence[MultiFab],
    geometries: Sequence[Geometry],
    time: float = 0.0,
    *,
    dtype: DTypeLike = np.float64,
) -> Path:
    """Write the valid cells of each level to one file, the ranks in turn. Collective.

    VTK reads only 3D boxes from this format, so 1D and 2D data are one coarse cell thick.
    """
    return write_snapshot(path, Snapshot(levels, geometries, time), dtype, {})


def write_snapshot(
    path: PathLike, snapshot: Snapshot, dtype: DTypeLike, notes: Mapping[str, int]
) -> Path:
    """`notes` become attributes of the file, which VTK ignores. Collective."""
    levels, geometries, code = snapshot.levels, snapshot.geometries, little_endian(dtype)
    if max(geometries[-1].domain.shape) >= 2**31:
        raise ValueError("VTKHDF cannot index more than 2**31 cells along an axis")
    for name in snapshot.fields:
        if "/" in name or name == ".":  # HDF5 would take it for a path
            raise ValueError(f"VTKHDF cannot hold a field called {name!r}: avoid / and a lone .")
    boxes = [
        data.boxes.bounds - bounds.vector(g.domain.lo)
        for data, g in zip(levels, geometries, strict=True)
    ]

    def write_data(_: int) -> None:
        with staging.temporary.open("r+b") as file:
            for data, starts in zip(levels, offsets, strict=True):
                _write_level(file, data, starts, code)
            file.flush()
            os.fsync(file.fileno())

    with Staging(path, snapshot.comm) as staging:
        offsets = staging.on_root(
            lambda: _write_structure(staging.temporary, snapshot, boxes, code, notes)
        )
        staging.in_turns(1, write_data)
    return staging.path


def _write_level(file: BinaryIO, data: MultiFab, offsets: Sequence[int], code: str) -> None:
    """Writes past the HDF5 library, a call of which costs more than writing a small box."""
    local, sizes = data.layout.local, bounds.sizes(data.boxes.bounds)
    if not len(local):
        return
    # Boxes with consecutive numbers are one piece of the file.
    firsts = np.flatnonzero(np.diff(local, prepend=-2) != 1)
    in_file = (np.cumsum(sizes) - sizes)[local[firsts]].tolist()
    in_memory = np.append(0, np.cumsum(sizes[local]))[[*firsts, len(local)]].tolist()
    for offset, values in zip(offsets, fields_end_to_end(data, code), strict=True):
        for place, start, end in zip(in_file, in_memory, in_memory[1:], strict=False):
            file.seek(offset + place * values.itemsize)
            file.write(values[start:end].data)


def _write_structure(
    path: Path, snapshot: Snapshot, boxes: Sequence[Ints], code: str, notes: Mapping[str, int]
) -> list[list[int]]:
    """Gives, by level and field, the place in the file that is left for the values."""
    import h5py

    unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    unfilled.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    unfilled.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    offsets = []
    base = snapshot.geometries[0]
    with extending(path) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = [2, 0]
        root.attrs["Type"] = np.bytes_("OverlappingAMR")
        root.attrs["Origin"] = [*base.lo, 0.0, 0.0][:3]
        file.attrs.update(notes, time=snapshot.time)
        for level, geometry in enumerate(snapshot.geometries):
            group = root.create_group(f"Level{level}")
            group.attrs["Spacing"] = [*geometry.dx, base.dx[0], base.dx[0]][:3]
            group["AMRBox"] = boxes[level].transpose(0, 2, 1).reshape(-1, 6).astype(np.int32)
            for name in ("CellData", "PointData", "FieldData"):
                group.create_group(name)
            shape = (bounds.sizes(boxes[level]).sum(),)
            fields = [
                group["CellData"].create_dataset(name, shape, code, dcpl=unfilled)
                for name in snapshot.fields
            ]
            offsets.append([field.id.get_offset() for field in fields])
    return offsets
