"""Continues a run from a checkpoint or a plotfile."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

from boxamr.amr.hierarchy import Hierarchy
from boxamr.amr.record import LevelRecord, States
from boxamr.amr.stepping import Progress, Stepper
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.errors import FileError, FileWarning, NewerFormatError
from boxamr.inputs import Settings
from boxamr.inputs.keys import as_words
from boxamr.io import json_data
from boxamr.io.checkpoint import Checkpoint, is_checkpoint
from boxamr.io.plotfile.headers import parsing
from boxamr.io.plotfile.reader import Plotfile
from boxamr.parallel import Communicator
from boxamr.paths import as_path
from boxamr.run.output import HISTORY_VERSION, Output, level_checksums
from boxamr.run.series import HISTORY_FILE, Series

Saved = Checkpoint | Plotfile


def find_restart(inputs: Settings, output: Output, comm: Communicator) -> Saved | None:
    """What `amr.restart` names, checked as far as its format allows. Collective."""
    name = inputs["amr.restart"]
    if not name:
        return None
    if name == "latest":
        return _latest(output.check_series, comm)

    def open_saved() -> Saved:
        for path in (as_path(name), output.directory / name):
            if is_checkpoint(path):
                return Checkpoint(path)
            if os.path.lexists(path / "Header") or os.path.lexists(path / "Level_0"):
                return Plotfile(path)
        raise FileError(str(inputs.error("amr.restart", f"{name} is no checkpoint or plotfile")))

    saved = comm.on_root(open_saved, FileError)
    if isinstance(saved, Checkpoint):
        saved.verify(comm)
    return saved


def _latest(series: Series, comm: Communicator) -> Checkpoint | None:
    def pass_over(path: Path, error: FileError) -> None:
        if comm.rank == 0 and os.path.lexists(path):  # or its run has just removed it
            warnings.warn(f"passing over the checkpoint {path}: {error}", FileWarning, stacklevel=2)

    def newest_first() -> list[Path]:
        stamped = []
        for path in series.candidates():
            try:
                checkpoint = Checkpoint(path)
            except NewerFormatError:
                raise
            except FileError as error:
                pass_over(path, error)
                continue
            # Those that a program of this job numbered in its own way come last.
            if (is_member := series.has(checkpoint)) or series.shares_prefix(checkpoint):
                stamped.append((is_member, checkpoint.written, checkpoint.steps[0], path))
        return [path for *_, path in sorted(stamped, reverse=True)]

    for path in comm.on_root(newest_first, FileError):
        try:
            checkpoint = comm.on_root(lambda: Checkpoint(path), FileError)  # noqa: B023
            checkpoint.verify(comm)
            return checkpoint
        except FileError as error:
            pass_over(path, error)
    return None


def restart(
    saved: Saved, hierarchy: Hierarchy, stepper: Stepper, output: Output, comm: Communicator
) -> None:
    """Fill the hierarchy, and take up the saved run's history. Collective."""
    levels, grids = hierarchy.all_levels, hierarchy.grids
    count = min(saved.finest_level + 1, len(levels))
    _check_compatible(saved, hierarchy, count)
    history = comm.on_root(lambda: _history_of(saved), FileError)
    stored = comm.on_root(lambda: [saved.boxes(level) for level in range(count)], FileError)

    def from_file(level: LevelRecord, data: States) -> None:
        boxes = stored[level.number]
        for target in (state.new for state in data.values()):
            is_direct = target.boxes == boxes
            mapping = target.mapping if is_direct else DistributionMapping(boxes, comm=comm)
            values = target if is_direct else MultiFab(boxes, mapping, target.names, value=None)
            with comm.sharing_errors(FileError):
                saved.read_into(level.number, values)
            if not is_direct:
                target.copy_from(values)

    if not stored[0].covers(levels[0].geometry.domain):
        raise FileError(f"level 0 of {saved.path} does not cover its domain")
    boxes = [grids.base_level(), *(grids.cut(n, stored[n].bounds) for n in range(1, count))]
    hierarchy.replace_levels(0, boxes, saved.time, from_file)
    for level, expected in zip(hierarchy.levels, history.get("checksums", ()), strict=False):
        found = level_checksums(level)
        if any(found.get(name, checksum) != checksum for name, checksum in expected.items()):
            raise FileError(
                f"{saved.path / f'Level_{level.number}'} is damaged: its values do not have the "
                f"checksum in {HISTORY_FILE}"
            )

    _take_up(history, saved, hierarchy, stepper)
    if isinstance(saved, Checkpoint):
        comm.on_root(lambda: output.pruner.resume(saved), OSError)
    extra = history.get("level_data", [])
    for level in hierarchy.levels:
        level.physics.post_restart(extra[level.number] if level.number < len(extra) else {})
    for level, data in list(zip(levels, extra, strict=False))[len(hierarchy.levels) :]:
        level.dormant_data, level.awaits_restart = data, bool(data)
    if levels[0].inputs["amr.regrid_on_restart"] or not grids.accepts(boxes):
        hierarchy.regrid(0)
    if history:
        hierarchy.make_registers()
    else:
        hierarchy.connect()


def _take_up(history: dict[str, Any], saved: Saved, hierarchy: Hierarchy, stepper: Stepper) -> None:
    levels = hierarchy.all_levels
    for level, steps in zip(levels, history.get("steps", saved.steps), strict=False):
        level.steps = steps
    for level, steps in zip(levels, history.get("steps_since_regrid", ()), strict=False):
        level.steps_since_regrid = steps
    stepper.progress = Progress(**history.get("progress", {}))


def _history_of(saved: Saved) -> dict[str, Any]:
    """Empty for another code's plotfile."""
    if isinstance(saved, Checkpoint):
        return saved.history
    path = saved.path / HISTORY_FILE
    if not path.exists():
        return {}
    with parsing(path):
        history: dict[str, Any] = json_data.loads(path.read_text("utf-8"))
    if history["version"] > HISTORY_VERSION:
        raise NewerFormatError(f"{path} was written by a newer boxamr: upgrade to restart from it")
    return history


def _check_compatible(saved: Saved, hierarchy: Hierarchy, count: int) -> None:
    base = hierarchy.all_levels[0]
    ours, theirs = base.geometry, saved.geometry(0)

    def refuse(key: str, here: object, there: object) -> Exception:
        change = f"it is {as_words(here)} here and {as_words(there)} in {saved.path}"
        return base.inputs.error(key, f"{change}, and cannot change on a restart")

    if any(theirs.domain.lo):
        raise FileError(f"cannot restart from {saved.path}: its domain does not start at index 0")
    if ours.domain != theirs.domain:
        raise refuse("amr.n_cell", ours.domain.shape, theirs.domain.shape)
    for key, here, there in (("prob_lo", ours.lo, theirs.lo), ("prob_hi", ours.hi, theirs.hi)):
        sides = zip(here, there, ours.lo, ours.hi, strict=True)
        if not all(
            math.isclose(a, b, abs_tol=1e-12 * (hi - lo), rel_tol=0) for a, b, lo, hi in sides
        ):
            raise refuse(f"geometry.{key}", here, there)
    # Another code's plotfile need not record periodicity.
    is_ours = isinstance(saved, Checkpoint) or (saved.path / HISTORY_FILE).exists()
    if is_ours and ours.periodic != theirs.periodic:
        raise refuse("geometry.is_periodic", ours.periodic, theirs.periodic)
    if ours.axisymmetric != theirs.axisymmetric:
        raise refuse("geometry.coord_sys", ours.axisymmetric, theirs.axisymmetric)
    ratios = tuple(rules.ratio for rules in hierarchy.grids.rules[1:count])
    if ratios != saved.ratios[: count - 1]:
        raise refuse("amr.ref_ratio", ratios, saved.ratios)
    needed, found = set(base.fields.state_of), set(saved.fields)
    if needed - found or (found - needed and isinstance(saved, Checkpoint)):
        raise base.inputs.error(
            "amr.restart",
            f"{saved.path} has the fields {', '.join(saved.fields)}, but the state of "
            f"{type(base.physics).__name__} is {', '.join(base.fields.state_of)}",
        )
