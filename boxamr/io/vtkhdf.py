"""Writes VTKHDF files of type OverlappingAMR, which ParaView opens."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from boxamr._kernels import Ints
from boxamr.data import MultiFab
from boxamr.index import Geometry, bounds
from boxamr.io.hdf5 import extending
from boxamr.io.plotfile_writer import little_endian
from boxamr.io.snapshot import Snapshot
from boxamr.io.staging import Staging


def write_vtkhdf(
    path: str | os.PathLike[str],
    levels: Sequence[MultiFab],
    geometries: Sequence[Geometry],
    time: float = 0.0,
    *,
    dtype: DTypeLike = np.float64,
) -> Path:
    """Write the valid cells of each level to one file, the ranks in turn. Collective.

    VTK reads only 3D boxes from this format, so 1D and 2D data are one coarse cell thick.
    """
    snapshot = Snapshot(levels, geometries, time)
    code = little_endian(dtype)
    if max(geometries[-1].domain.shape) >= 2**31:
        raise ValueError("VTKHDF cannot index more than 2**31 cells along an axis")
    if any("/" in name for name in snapshot.fields):
        raise ValueError("the name of a field in a VTKHDF file cannot contain /")
    boxes = [
        data.boxes.bounds - bounds.vector(g.domain.lo)
        for data, g in zip(levels, geometries, strict=True)
    ]

    def write_data(_: int) -> None:
        with extending(staging.temporary) as file:
            for level, data in enumerate(levels):
                sizes = bounds.sizes(boxes[level])
                starts = np.cumsum(sizes) - sizes
                for component, name in enumerate(data.names):
                    dataset = file[f"VTKHDF/Level{level}/CellData/{name}"]
                    for fab in data:
                        start = starts[fab.index]
                        values = fab.valid[..., component].ravel(order="F")
                        dataset[start : start + values.size] = values.astype(code)

    with Staging(path, snapshot.comm) as staging:
        staging.on_root(lambda: _write_structure(staging.temporary, snapshot, boxes, code))
        staging.in_turns(1, write_data)
    return staging.path


def _write_structure(path: Path, snapshot: Snapshot, boxes: Sequence[Ints], code: str) -> None:
    base = snapshot.geometries[0]
    with extending(path) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = [2, 0]
        root.attrs["Type"] = np.bytes_("OverlappingAMR")
        root.attrs["Origin"] = [*base.lo, 0.0, 0.0][:3]
        file.attrs["time"] = snapshot.time
        for level, geometry in enumerate(snapshot.geometries):
            group = root.create_group(f"Level{level}")
            group.attrs["Spacing"] = [*geometry.dx, base.dx[0], base.dx[0]][:3]
            group["AMRBox"] = boxes[level].transpose(0, 2, 1).reshape(-1, 6).astype(np.int32)
            for name in ("CellData", "PointData", "FieldData"):
                group.create_group(name)
            for name in snapshot.fields:
                group["CellData"].create_dataset(name, (bounds.sizes(boxes[level]).sum(),), code)
