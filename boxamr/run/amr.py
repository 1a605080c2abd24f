"""A simulation."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats
from boxamr._kernels.processor import has_threads
from boxamr.amr.config import Config
from boxamr.amr.fields import Fields
from boxamr.amr.hierarchy import Hierarchy
from boxamr.amr.hooks import as_dict
from boxamr.amr.level import AmrLevel
from boxamr.amr.record import LevelRecord
from boxamr.amr.stepping import Stepper
from boxamr.amr.timers import Timers
from boxamr.errors import InputError, InputWarning
from boxamr.inputs import Inputs, InputsSource, Settings
from boxamr.io.dataset import Dataset
from boxamr.parallel import as_communicator
from boxamr.parallel.abort import refusing_exit
from boxamr.pictures.fields import plot
from boxamr.run import composite
from boxamr.run.console import printing_safely
from boxamr.run.interrupts import Interrupts, Request
from boxamr.run.keys import all_keys
from boxamr.run.output import Output, PathLike
from boxamr.run.restart import find_restart, restart
from boxamr.transfer import FluxRegister

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Method = TypeVar("Method", bound=Callable[..., Any])


def _refusing_exit(method: Method) -> Method:
    """For the methods that call a user's code."""

    @wraps(method)
    def guarded(self: "Amr", *arguments: Any, **options: Any) -> Any:
        with refusing_exit(self.comm):
            return method(self, *arguments, **options)

    return cast(Method, guarded)


class Amr:
    """The levels of one run of `level_class`, built and filled from the inputs or a restart.

    `inputs` is a dict, the path of a file, or Inputs; `overrides` is a dict or the words of a
    command line. The constructor and all methods are collective over `comm` (default: all ranks).
    """

    def __init__(
        self,
        level_class: type[AmrLevel],
        inputs: InputsSource = None,
        overrides: Mapping[str, Any] | Sequence[str] = (),
        *,
        comm: object = None,
    ) -> None:
        if not (isinstance(level_class, type) and issubclass(level_class, AmrLevel)):
            raise TypeError(f"expected a subclass of AmrLevel, not {level_class!r}")
        self.comm = as_communicator(comm)
        self.timers = Timers()
        with self.timers("setup"), refusing_exit(self.comm):
            self.inputs = self._read(inputs, overrides, level_class)
            self.dim = self.inputs.dim
            if self.inputs["amr.threads"] > 1 and not has_threads():
                raise self.inputs.error("amr.threads", "boxamr was compiled without OpenMP")
            self.comm = self.comm.with_threads(self.inputs["amr.threads"])
            self._config = config = Config(self.inputs)
            states = level_class.declare_states(self.inputs)
            self._records = [
                LevelRecord(
                    number,
                    rules.geometry,
                    Fields(states, level_class, self.dim),
                    self.inputs,
                    self.comm,
                    self.timers,
                )
                for number, rules in enumerate(config.rules)
            ]
            self._levels = [level_class(self, record.number) for record in self._records]
            self._hierarchy = Hierarchy(self._records, config)
            self._stepper = Stepper(self._hierarchy, config)
            self._output = Output(self._hierarchy, self._stepper)
            self._interrupts = Interrupts(self.inputs, self.comm, self.timers)
            self.restarted_from = self._fill()
            self._stepper.check(self._hierarchy.levels)
        self._has_started = False
        self._cells_at_start = self.cells_advanced
        self._stop_reason: str | None = None

    def _read(
        self, source: InputsSource, overrides: Mapping[str, Any] | Sequence[str], level_class: type
    ) -> Settings:
        if isinstance(source, str | os.PathLike):
            path = source
            source = self.comm.on_root(lambda: Inputs(path), InputError)
        settings = Inputs(source, overrides).resolve(all_keys(level_class))
        if settings.notes and self.comm.rank == 0:
            warnings.warn("; ".join(settings.notes), InputWarning, stacklevel=3)
        return settings

    def _fill(self) -> Path | None:
        saved = find_restart(self.inputs, self._output, self.comm)
        if saved is not None:
            restart(saved, self._hierarchy, self._stepper, self._output, self.comm)
            return saved.path
        self._hierarchy.initialise()
        for level in self.levels:
            level.post_init()
        return None

    @property
    def levels(self) -> list[AmrLevel]:
        """The levels that have boxes, coarsest first."""
        return self._levels[: len(self._hierarchy.levels)]

    @property
    def finest_level(self) -> int:
        """The number of the last level that has boxes."""
        return len(self.levels) - 1

    @property
    def time(self) -> float:
        """The time that all levels have reached."""
        return self._levels[0].time

    @property
    def steps(self) -> int:
        """Coarse steps taken."""
        return self.levels[0].steps

    @property
    def dt(self) -> float | None:
        """The last coarse time step."""
        return self._stepper.progress.dt

    @property
    def substeps(self) -> tuple[int, ...]:
        """The steps that each level allowed takes in one of the level below; 1 for level 0."""
        return tuple(self._config.substeps)

    @property
    def attempt(self) -> int:
        """Within a coarse step: how often it has been rejected."""
        return self._stepper.attempt

    @property
    def has_met_fault(self) -> bool:
        """Whether one of those rejections was for a fault, so that a scheme should take care."""
        return self._stepper.has_met_fault

    def flux_register(self, level: int, state: str | None = None) -> FluxRegister | None:
        """The one that corrects a state of that level with the next finer level's fluxes."""
        record = self._records[checks.integer("level", level, 0)]
        return record.finer.registers.get(record.fields.state_name(state)) if record.finer else None

    @property
    def cells_advanced(self) -> int:
        """Valid cells, summed over every level's accepted steps."""
        return self._stepper.progress.cells_advanced

    @property
    def updates_per_second(self) -> float:
        """Cells advanced by this job, over its wall time."""
        return (self.cells_advanced - self._cells_at_start) / self.timers.elapsed

    @property
    def finished(self) -> bool:
        """Whether the run has reached `stop_time` or `max_step`."""
        return self._limit_reached() is not None

    def _limit_reached(self) -> str | None:
        if self.time >= self._stop_time:
            return "stop_time"
        return "max_step" if 0 <= self.inputs["max_step"] <= self.steps else None

    @property
    def _stop_time(self) -> float:
        return float(self.inputs["stop_time"]) if self.inputs["stop_time"] >= 0 else math.inf

    @_refusing_exit
    def step(self) -> float:
        """Take one coarse step, write the output that is due, and return the step's length.

        Collective. The step lands on `stop_time` if it reaches it; later ones go on beyond.
        """
        self._start()
        before, plots, checkpoints = self.time, self._output.plots, self._output.checkpoints
        stop, target = self._stop_time, self._output.next_time(before)
        # An output time that only round-off parts from the stop time is the stop time.
        if before < stop and (stop < target or math.isclose(stop, target, rel_tol=1e-12)):
            target = stop
        was_finished = self.finished
        self._stepper.step(target)
        is_last = self.finished and not was_finished
        with self.timers("output"):
            self._output.diagnostics.record()
        self._output.write(
            plots.is_due(self.steps, before, self.time) or (is_last and plots.is_on),
            checkpoints.is_due(self.steps, before, self.time) or (is_last and checkpoints.is_on),
        )
        if self.finished:
            self._output.release()
        return self.time - before

    def _start(self) -> None:
        """Write the first output only now, so that a program can adjust the initial data."""
        self._output.claim()
        if self._has_started:
            return
        self._output.diagnostics.start(is_restart=self.restarted_from is not None)
        if self.restarted_from is None:
            self._output.write(self._output.plots.is_on, self._output.checkpoints.is_on)
        else:
            self._output.write(self.inputs["amr.plotfile_on_restart"], False)
            self._output.mark_written()
        self._has_started = True

    @_refusing_exit
    def run(self, after_step: Callable[["Amr"], object] | None = None) -> dict[str, Any]:
        """Step until `stop_time` or `max_step`, or a request to stop. Returns `summary()`.

        Collective.
        """
        limits = (self._stop_time < math.inf, self.inputs["max_step"] >= 0)
        if not any(limits) and self.inputs["amr.max_wall_seconds"] is None:
            raise self.inputs.error("stop_time", "the run would never end: set this or max_step")
        with printing_safely(), self._interrupts.listening(), self._output.running():
            self._start()
            self._stop_reason = self._limit_reached()
            while self._stop_reason is None:
                self.step()
                if after_step:
                    after_step(self)
                requested_stop = self._obey_requests()
                self._stop_reason = self._limit_reached() or requested_stop
        return self.summary()

    def stop(self, reason: str = "stop()") -> None:
        """End `run` after the present coarse step, with the final output. One rank may call it."""
        plot, checkpoint = self._output.plots.is_on, self._output.checkpoints.is_on
        self._interrupts.add(Request(reason, plot, checkpoint, stop=True))

    def _obey_requests(self) -> str | None:
        requests = self._interrupts.poll(self.steps)
        self._output.write(any(r.plot for r in requests), any(r.checkpoint for r in requests))
        stops = [request for request in requests if request.stop]
        if any(request.checkpoint for request in stops):
            self._output.write(self._output.plots.is_on, False)
        return stops[0].cause if stops else None

    @_refusing_exit
    def regrid(self) -> None:
        """Regrid all levels above level 0 now. Collective."""
        self._hierarchy.regrid(0)

    @_refusing_exit
    def integral(self, field: str) -> float:
        """The integral of a state or derived field over the domain, rounded once. Collective."""
        checks.instance("field", field, str)
        return composite.integral(self._hierarchy.levels, field)

    def mean(self, field: str) -> float:
        """A field's integral over the volume of the domain. Collective."""
        base = self.levels[0].geometry
        columns = np.arange(base.domain.shape[0])
        return float(self.integral(field) / (base.volumes(columns).mean() * base.domain.size))

    @_refusing_exit
    def sample(self, field: str, points: Sequence[Sequence[float]]) -> Floats:
        """A field's value in the finest cell that holds each point. Collective."""
        return composite.sample(self._hierarchy.levels, [field], points)[:, 0]

    @property
    def tallies(self) -> dict[str, float]:
        """The totals that `tally` has added up."""
        return dict(self._stepper.progress.tallies)

    def tally(self, name: str, amount: float) -> None:
        """Add to a total in the summary, alike on all ranks. A rejected step's part is undone."""
        tallies = self._stepper.progress.tallies
        tallies[name] = tallies.get(name, 0) + amount

    def checksum(self) -> str:
        """A hash of all valid state data, whatever the ranks and however levels are cut.

        Collective.
        """
        values = [data.new for level in self.levels for data in level.data.values()]
        return f"{sum(data.checksum(seed) for seed, data in enumerate(values)) % 2**64:016x}"

    @_refusing_exit
    def write_plotfile(
        self, path: PathLike | None = None, fields: Sequence[str] | None = None
    ) -> Path:
        """Write a plotfile now. The defaults come from the inputs; a .vtkhdf path gives VTKHDF.

        Collective.
        """
        return self._output.write_plotfile(path, fields)

    @_refusing_exit
    def write_checkpoint(self, path: PathLike | None = None) -> Path:
        """Write a checkpoint now. `amr.check_keep` never removes it. Collective."""
        return self._output.write_checkpoint(path)

    def dataset(self) -> Dataset:
        """The present step, to be read like a plotfile. All ranks must read it alike."""
        return composite.live_dataset(self._hierarchy.levels)

    @_refusing_exit
    def plot(
        self, fields: str | Sequence[str] | None = None, output: PathLike | None = None, **view: Any
    ) -> "Figure":
        """As `boxamr.plot`, of the present step. Rank 0 writes the file. Collective."""
        return plot(self.dataset(), fields, output if self.comm.rank == 0 else None, **view)

    @_refusing_exit
    def summary(self) -> dict[str, Any]:
        """The state of the run as plain data. Times are rank 0's. Collective."""
        with self.timers("output"):
            integrals = {field: self.integral(field) for field in self._records[0].fields.state_of}
            checksum = self.checksum()
            extra = as_dict("summary_data", self.levels[0].summary_data())
        summary = {
            "time": self.time,
            "steps": self.steps,
            "stop_reason": self._stop_reason,
            "cells_advanced": self.cells_advanced,
            "retries": self._stepper.progress.retries,
            "tallies": self.tallies,
            "wall_seconds": self.timers.elapsed,
            "updates_per_second": self.updates_per_second,
            "ranks": self.comm.size,
            "threads": self.comm.threads,
            "levels": [{"boxes": len(lev.boxes), "cells": lev.boxes.size} for lev in self.levels],
            "timers": dict(self.timers.seconds),
            "timer_spread": self.timers.spread(self.comm),
            "integrals": integrals,
            "checksum": checksum,
            **extra,
        }
        return self.comm.broadcast(summary)

    def __repr__(self) -> str:
        cells = " + ".join(f"{level.boxes.size:,}" for level in self.levels)
        name = type(self.levels[0]).__name__
        return (
            f"<Amr: {name} in {self.dim}D, step {self.steps}, time {self.time:.6g}, {cells} cells>"
        )
