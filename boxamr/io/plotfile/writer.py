"""Writes AMReX's native plotfiles."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from boxamr import checks
from boxamr._kernels import Floats
from boxamr.data import MultiFab
from boxamr.index import Box, Geometry
from boxamr.io.coordinates import system_of
from boxamr.io.snapshot import Snapshot, little_endian
from boxamr.io.staging import Staging
from boxamr.paths import PathLike

_DESCRIPTORS = {
    "<f8": "((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1)))",
    "<f4": "((8, (32 8 23 0 1 9 0 127)),(4, (4 3 2 1)))",
}


class _Written(NamedTuple):
    file: str
    offset: int
    minima: Floats
    maxima: Floats


def write_plotfile(
    path: PathLike,
    levels: MultiFab | Sequence[MultiFab],
    geometries: Geometry | Sequence[Geometry],
    time: float = 0.0,
    steps: Sequence[int] = (),
    *,
    dtype: DTypeLike = np.float64,
    n_files: int = 64,
    side_files: Mapping[str, str] | None = None,
) -> Path:
    """Write the valid cells of each level, with the components' names as fields. Collective.

    A level is spread over at most `n_files` files. `side_files` maps further names to texts.
    """
    levels = [levels] if isinstance(levels, MultiFab) else levels
    geometries = [geometries] if isinstance(geometries, Geometry) else geometries
    snapshot = Snapshot(levels, geometries, time, steps)
    code = little_endian(dtype)
    written: list[dict[int, _Written]] = []

    def make_directories() -> None:
        for level in range(len(snapshot.levels)):
            (staging.temporary / f"Level_{level}").mkdir(parents=True)

    def write_data(number: int) -> None:
        for level, data in enumerate(snapshot.levels):
            file = staging.temporary / f"Level_{level}" / f"Cell_D_{number:05d}"
            written.append(_append_fabs(file, data, code))

    def write_headers() -> None:
        for level, data in enumerate(snapshot.levels):
            fabs = {number: fab for rank in everything for number, fab in rank[level].items()}
            staging.write_text(f"Level_{level}/Cell_H", _level_header(data, fabs))
        texts = {"Header": _header(snapshot), "job_info": _job_info(snapshot.geometries[0])}
        for name, text in (texts | dict(side_files or {})).items():
            staging.write_text(name, text)

    with Staging(path, snapshot.comm) as staging:
        staging.on_root(make_directories)
        staging.in_turns(checks.integer("n_files", n_files, 1), write_data)
        everything = snapshot.comm.allgather(written)
        staging.on_root(write_headers)
    return staging.path


def _append_fabs(path: Path, data: MultiFab, code: str) -> dict[int, _Written]:
    written: dict[int, _Written] = {}
    if not len(data.layout.local):
        return written
    with path.open("ab") as file:
        for fab in data:
            values = np.asfortranarray(fab.valid, code).reshape(-1, data.components, order="F")
            written[fab.index] = _Written(path.name, file.tell(), values.min(0), values.max(0))
            file.write(f"FAB {_DESCRIPTORS[code]}{_box(fab.box)} {data.components}\n".encode())
            file.write(values.T.data)
        file.flush()
        os.fsync(file.fileno())
    return written


def _box(box: Box) -> str:
    corners = (",".join(map(str, corner)) for corner in (box.lo, box.hi, [0] * box.dim))
    return "(({}) ({}) ({}))".format(*corners)


def _reals(values: Iterable[float]) -> str:
    return " ".join(f"{value:.17g}" for value in values)


def _lines(*lines: object) -> str:
    return "".join(f"{line}\n" for line in lines)


def _header(snapshot: Snapshot) -> str:
    base, time = snapshot.geometries[0], _reals([snapshot.time])
    text = _lines(
        "HyperCLaw-V1.1",
        len(snapshot.fields),
        *snapshot.fields,
        base.dim,
        time,
        len(snapshot.levels) - 1,
        _reals(base.lo),
        _reals(base.hi),
        " ".join(map(str, snapshot.ratios)),
        " ".join(_box(geometry.domain) for geometry in snapshot.geometries),
        " ".join(map(str, snapshot.step_counts)),
        *(_reals(geometry.dx) for geometry in snapshot.geometries),
        system_of(base).code,
        0,
    )
    for level, data in enumerate(snapshot.levels):
        geometry = snapshot.geometries[level]
        faces = data.boxes.bounds[:, :, : base.dim] + [[0], [1]] - geometry.domain.lo
        edges = np.array(geometry.lo) + faces * np.array(geometry.dx)
        text += _lines(
            f"{level} {len(data.boxes)} {time}",
            snapshot.step_counts[level],
            *map(_reals, edges.transpose(0, 2, 1).reshape(-1, 2).tolist()),
            f"Level_{level}/Cell",
        )
    return text


def _level_header(data: MultiFab, written: Mapping[int, _Written]) -> str:
    fabs = [written[number] for number in range(len(data.boxes))]
    text = _lines(1, 1, data.components, 0, f"({len(fabs)} 0", *map(_box, data.boxes), ")")
    text += _lines(len(fabs), *(f"FabOnDisk: {fab.file} {fab.offset}" for fab in fabs), "")
    for table in ([fab.minima for fab in fabs], [fab.maxima for fab in fabs]):
        # AMReX cannot parse inf or nan here.
        rows = ("".join(f"{x:.17e}," for x in np.nan_to_num(row).tolist()) for row in table)
        text += _lines(f"{len(fabs)},{data.components}", *rows, "")
    return text


def _job_info(geometry: Geometry) -> str:
    """yt takes periodicity from this key alone, and is misled by some others."""
    return _lines(f"Prob.lo_bc = {' '.join(str(int(flag)) for flag in geometry.periodic)}")
