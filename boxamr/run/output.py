"""Writes a run's plotfiles and checkpoints."""

import difflib
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

from boxamr.amr.hierarchy import Hierarchy
from boxamr.amr.indicators import check_field
from boxamr.amr.record import LevelRecord
from boxamr.amr.stepping import Stepper
from boxamr.data import MultiFab
from boxamr.errors import FileWarning, InputWarning
from boxamr.inputs import Settings
from boxamr.io import json_data
from boxamr.io.checkpoint import write_checkpoint
from boxamr.io.plotfile.writer import write_plotfile
from boxamr.io.snapshot import Snapshot
from boxamr.io.vtk.blocks import write_snapshot
from boxamr.paths import PathLike as PathLike
from boxamr.paths import as_path
from boxamr.run.claims import Claims, InUseError, scheduled_claims, series_claim
from boxamr.run.diagnostics import Diagnostics
from boxamr.run.pruning import Pruner
from boxamr.run.schedule import Schedule
from boxamr.run.series import HISTORY_FILE, Series

HISTORY_VERSION = 1


def listed_fields(inputs: Settings, key: str, everything: Sequence[str]) -> list[str]:
    names = [name for name in inputs[key] if name not in ("ALL", "NONE")]
    return list(dict.fromkeys([*everything, *names] if "ALL" in inputs[key] else names))


class Output:
    """All methods are collective."""

    def __init__(self, hierarchy: Hierarchy, stepper: Stepper) -> None:
        self._hierarchy, self._stepper, base = hierarchy, stepper, hierarchy.all_levels[0]
        inputs, comm, self._timers = base.inputs, base.comm, base.timers
        self._inputs, self._comm = inputs, comm
        self.directory = as_path(inputs["amr.output_dir"])
        self.plots, self.checkpoints = Schedule.of_plots(inputs), Schedule.of_checkpoints(inputs)
        self.plot_series = Series(inputs, "amr.plot_file")
        self.check_series = Series(inputs, "amr.check_file")
        self.pruner = Pruner(self.check_series, inputs["amr.check_keep"])
        self.diagnostics = Diagnostics(hierarchy, comm)
        self._claims, self._is_claiming, self._is_running = Claims(comm), False, False
        self._written: dict[str, int] = {}
        state = list(base.fields.state_of)
        derived = [field for field in base.physics.fields if field not in state]
        chosen = [
            *self._plotted("amr.plot_vars", state, base.physics.fields),
            *self._plotted("amr.derive_plot_vars", derived, base.physics.fields),
        ]
        self._fields = list(dict.fromkeys(chosen))
        for name in listed_fields(inputs, "amr.picture", base.physics.fields):
            check_field(inputs, "amr.picture", name, base.physics.fields)
        if self.plots.is_on and not (self._fields and inputs["amr.plot_format"]):
            raise inputs.error("amr.plot_vars", "plotfiles are on, but nothing is chosen for them")
        if self.plot_series.path(0) == self.check_series.path(0):
            raise inputs.error("amr.check_file", "checkpoints need another name than plotfiles")

    def _plotted(self, key: str, everything: Sequence[str], known: Sequence[str]) -> list[str]:
        """Inputs written for another code list fields that only it has."""
        names, remarks = listed_fields(self._inputs, key, everything), list[str]()
        for name in names:
            if name not in known:
                close = difflib.get_close_matches(name[:100], known, 1)
                hint = f" Did you mean {close[0]}?" if close else ""
                opening = "Nor" if remarks else "there is no such field as"
                remarks.append(f"{opening} {name}.{hint}")
        if remarks and self._comm.rank == 0:
            message = f"{' '.join(remarks)} The plots go without. There are: {', '.join(known)}."
            warnings.warn(str(self._inputs.error(key, message)), InputWarning, stacklevel=5)
        return [name for name in names if name in known]

    def claim(self) -> None:
        """Take the outputs that the inputs call for, or fail if they cannot be this run's."""
        if not self._is_claiming:
            self._claims.take(scheduled_claims(self._inputs))
            self._is_claiming = True

    def release(self) -> None:
        """Let other runs have the outputs, unless `running` still needs them."""
        if not self._is_running:
            self._claims.release()
            self._is_claiming = False

    @contextmanager
    def running(self) -> Iterator[None]:
        """Whatever series the block writes to is this run's until the block ends."""
        was_running, self._is_running = self._is_running, True
        try:
            self.claim()
            yield
        finally:
            self._is_running = was_running
            self.release()

    @contextmanager
    def _naming(self, series: Series) -> Iterator[Path]:
        """This step's name in a series, which no other run can write to during the block."""
        with nullcontext() if self._is_running else self._claims.releasing():
            self._claims.take([series_claim(series)])
            yield self._comm.on_root(lambda: series.free_path(self._step))

    def _aside(self, series: Series, reason: InUseError) -> Path:
        """A name outside the series, for output that must not be lost although that is in use."""
        usual = series.path(self._step)
        path = usual.with_name(f"{usual.name}.{self._comm.broadcast(os.getpid())}")
        if self._comm.rank == 0:
            warnings.warn(f"writing {path}, because {reason}", FileWarning, stacklevel=1)
        return path

    @property
    def _step(self) -> int:
        return self._hierarchy.all_levels[0].steps

    def next_time(self, time: float) -> float:
        """The next time on which a step must land for the sake of output."""
        if not self._inputs["amr.exact_output_times"]:
            return float("inf")
        return min(self.plots.next_time(time), self.checkpoints.next_time(time))

    def mark_written(self) -> None:
        """Take this step's output as written, by the run that is being continued."""
        self._written = dict.fromkeys(("plot", "check"), self._step)

    def write(self, plot: bool, checkpoint: bool) -> None:
        """Write this step's output under the usual names, unless that is done or forbidden."""
        step = self._step
        # The plot goes first, so that a restart from the checkpoint finds it there.
        if plot and self.plots.allowed and self._fields and self._written.get("plot") != step:
            try:
                self.write_plotfile()
            except InUseError as reason:
                self.write_plotfile(self._aside(self.plot_series, reason))
            self._written["plot"] = step
        if checkpoint and self.checkpoints.allowed and self._written.get("check") != step:
            try:
                self._write_numbered_checkpoint(is_automatic=True)
            except InUseError as reason:
                self.write_checkpoint(self._aside(self.check_series, reason))
            self._written["check"] = step

    def write_plotfile(
        self, path: PathLike | None = None, fields: Sequence[str] | None = None
    ) -> Path:
        if path:
            return self._write_plotfile(as_path(path), fields, {})
        with self._naming(self.plot_series) as path:
            return self._write_plotfile(path, fields, self.plot_series.record(path, self._step))

    def _write_plotfile(
        self, path: Path, fields: Sequence[str] | None, record: dict[str, Any]
    ) -> Path:
        dtype = self._inputs["amr.plot_precision"]
        formats = ["vtkhdf"] if path.suffix == ".vtkhdf" else self._inputs["amr.plot_format"]
        with self._timers("output"):
            values = [level.physics.derive(fields or self._fields) for level in self._levels]
            plot = self._snapshot(values)
            written = path
            if "vtkhdf" in formats:
                name = f"{str(path).removesuffix('.vtkhdf')}.vtkhdf"
                written = write_snapshot(name, plot, dtype, record)
            if "amrex" in formats:
                history = self._history() | record
                if dtype == "float64":
                    history["checksums"] = [level_checksums(level) for level in self._levels]
                n_files = self._file_count("amr.plot_nfiles")
                side_files = {HISTORY_FILE: json_data.dumps(history)}
                written = write_plotfile(
                    path, **vars(plot), dtype=dtype, n_files=n_files, side_files=side_files
                )
            return written

    def write_checkpoint(self, path: PathLike | None = None) -> Path:
        if path:
            return self._write_checkpoint(as_path(path), {}, is_automatic=False)
        return self._write_numbered_checkpoint(is_automatic=False)

    def _write_numbered_checkpoint(self, is_automatic: bool) -> Path:
        with self._naming(self.check_series) as path:
            self._write_checkpoint(path, self.check_series.record(path, self._step), is_automatic)
            if is_automatic:
                self._comm.on_root(lambda: self.pruner.prune_after(path), OSError)
        return path

    def _write_checkpoint(self, path: Path, record: dict[str, Any], is_automatic: bool) -> Path:
        self._stepper.check(self._levels)
        with self._timers("output"):
            self.diagnostics.sync()
            states = [
                self._snapshot([level.data[name].new for level in self._levels])
                for name in self._levels[0].fields.states
            ]
            record = record | self._comm.on_root(lambda: self.pruner.record(path, is_automatic))
            history, n_files = self._history() | record, self._file_count("amr.checkpoint_nfiles")
            return write_checkpoint(path, states, history, self._inputs.to_text(), n_files)

    @property
    def _levels(self) -> Sequence[LevelRecord]:
        return self._hierarchy.levels

    def _file_count(self, key: str) -> int:
        return int(self._inputs[key]) if self._inputs[key] > 0 else self._comm.size

    def _snapshot(self, values: Sequence[MultiFab]) -> Snapshot:
        levels = self._levels
        geometries, steps = [level.geometry for level in levels], [level.steps for level in levels]
        return Snapshot(values, geometries, levels[0].time, steps)

    def _history(self) -> dict[str, Any]:
        """All that the next step depends on, beside the state."""
        levels = self._hierarchy.all_levels
        extra = [level.saved_data() for level in levels]
        json_data.dumps(extra, "checkpoint_data() of level")  # fails here, on every rank alike
        return {
            "version": HISTORY_VERSION,
            "progress": asdict(self._stepper.progress),
            "steps": [level.steps for level in levels],
            "steps_since_regrid": [level.steps_since_regrid for level in levels],
            "level_data": extra,
        }


def level_checksums(level: LevelRecord) -> dict[str, int]:
    return {name: data.new.checksum() for name, data in level.data.items()}
