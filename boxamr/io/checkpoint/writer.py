"""Writes checkpoints."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import boxamr.io.checkpoint.format as files
from boxamr import checks
from boxamr.data import MultiFab
from boxamr.io import json_data
from boxamr.io.hdf5 import extending
from boxamr.io.snapshot import Snapshot, fields_end_to_end
from boxamr.io.staging import Staging
from boxamr.paths import PathLike


def write_checkpoint(
    path: PathLike,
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
        path = staging.temporary / files.data_file(number)
        with extending(path) as file:
            for state in states:
                for level, data in enumerate(state.levels):
                    _write_fields(file, f"level_{level}/rank_{comm.rank}", data)
        if comm.rank + n_files >= comm.size:  # the last of this file's writers
            digests[path.name] = files.digest(path)

    def write_index() -> None:
        with extending(staging.temporary / files.INDEX) as file:
            _write_index(file, states, n_files)
            file["history"], file["inputs"] = history_text, inputs.encode(errors="replace")
        sums = {files.INDEX: files.digest(staging.temporary / files.INDEX)}
        sums |= {name: each for rank in all_digests for name, each in rank.items()}
        staging.write_text(files.SUMS, files.sums_text(sums))

    with Staging(path, comm) as staging:
        staging.on_root(staging.temporary.mkdir)
        staging.in_turns(n_files, write_data)
        all_digests = comm.allgather(digests)
        staging.on_root(write_index)
    return staging.path


def _write_fields(file: Any, group: str, data: MultiFab) -> None:
    if len(data.layout.local):
        for name, values in zip(data.names, fields_end_to_end(data, files.CODE), strict=True):
            file[f"{group}/{name}"] = values


def _write_index(file: Any, states: Sequence[Snapshot], n_files: int) -> None:
    first = states[0]
    base = first.geometries[0]
    file.attrs.update(
        format="boxamr checkpoint",
        format_version=files.FORMAT_VERSION,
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
