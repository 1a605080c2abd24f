"""The recursive advance of Berger and Oliger (1984), and the choice of its time step."""

import math
import numbers
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from operator import mul
from typing import TypeVar

from boxamr.amr.config import Config
from boxamr.amr.foresight import Foresight
from boxamr.amr.hierarchy import Hierarchy, Saved
from boxamr.amr.record import LevelRecord, joined
from boxamr.checks import wrong_result
from boxamr.errors import SimulationError, SolverWarning

# A step is stretched by up to this fraction to land on a target, so that no sliver is left.
_STRETCH = 1e-6
# A run lives on retries once this many of that many successive steps have needed one.
_RETRIED_STEPS, _RECENT_STEPS = 6, 12

Finding = TypeVar("Finding")


@dataclass
class Progress:
    """What a run has done so far."""

    dt: float | None = None  # of the last coarse step
    unshortened_dt: float | None = None  # the same, had it not been cut to land on a target
    cells_advanced: int = 0
    retries: int = 0
    tallies: dict[str, float] = field(default_factory=dict)


class _RejectionError(Exception):
    def __init__(self, shrink: float, reason: str) -> None:
        self.shrink, self.reason = shrink, reason


class Stepper:
    """Takes coarse steps.

    `attempt` counts the rejections of the step being taken, and `has_met_fault` says whether one
    of them was for an invalid state.
    """

    def __init__(self, hierarchy: Hierarchy, config: Config) -> None:
        self.progress = Progress()
        self.attempt, self.has_met_fault = 0, False
        self._hierarchy, self._config, base = hierarchy, config, hierarchy.all_levels[0]
        self._inputs, self._comm, self._timers = base.inputs, base.comm, base.timers
        self._last_estimate, self._is_held_back = math.inf, False
        self._were_retried: deque[bool] | None = deque(maxlen=_RECENT_STEPS)

    def step(self, target: float) -> None:
        """Take one coarse step that ends no later than `target`. A failure leaves no trace."""
        base = self._hierarchy.all_levels[0]
        self.has_met_fault = False
        self._regrid_if_due(base)
        interval = self._inputs["amr.balance_int"]
        if interval > 0 and base.steps > 0 and base.steps % interval == 0:
            self._hierarchy.rebalance()
        time, dt, saved = base.time, self._choose_dt(target), self._hierarchy.save()
        tallies, reason = self.progress.tallies, ""
        for attempt in range(self._inputs["amr.max_retries"] + 1):
            self.attempt, self.progress.tallies = attempt, dict(tallies)
            end = target if time + dt * (1 + _STRETCH) >= target else time + dt
            if not time < end < math.inf:
                raise SimulationError(self._useless_step(time, dt))
            try:
                cells = self._advance(base, time, end, saved)
                self._judge_late_objections()
            except _RejectionError as rejection:
                if self._hierarchy.restore(saved, time):
                    for level in self._hierarchy.levels:
                        level.physics.post_regrid()
                dt, reason = (end - time) * rejection.shrink, rejection.reason
                continue
            except BaseException:
                self.progress.tallies = tallies
                self._hierarchy.restore(saved, time)
                raise
            self.progress.dt, self.progress.unshortened_dt = end - time, dt
            self.progress.cells_advanced += cells
            self.progress.retries += self.attempt
            self._warn_of_constant_retries(reason)
            self.has_met_fault = False
            return
        self.progress.tallies = tallies
        raise SimulationError(
            f"{reason}. The step was tried {self.attempt + 1} times (amr.max_retries), down to "
            f"dt = {end - time:.3g}"
        )

    def _warn_of_constant_retries(self, reason: str) -> None:
        recent = self._were_retried
        if recent is None:
            return
        recent.append(self.attempt > 0 or self._is_held_back)
        if sum(recent) >= _RETRIED_STEPS:
            self._were_retried = None
            if self._comm.rank == 0:
                message = (
                    f"{sum(recent)} of the last {len(recent)} steps had to be retried or cut "
                    f"short, which is slow and may spoil the result. "
                    + self._likely_cause()
                    + (reason and f" The last: {reason}")
                )
                warnings.warn(message, SolverWarning, stacklevel=1)

    def _likely_cause(self) -> str:
        if self._inputs["amr.fixed_dt"] > 0:
            return "amr.fixed_dt is probably too long."
        if self._hierarchy.all_levels[0].defines("source"):
            return (
                "The source is probably stiff: it is explicit, so for a rate k set amr.max_dt "
                "below 1 / k."
            )
        lower = "hydro.cfl" if "hydro.cfl" in self._inputs else "what estimate_dt gives"
        return f"The time step is probably too long: lower {lower}, or set amr.max_dt."

    def _useless_step(self, time: float, dt: float) -> str:
        if math.isinf(dt):
            return "nothing limits the time step: set stop_time, amr.max_dt or amr.fixed_dt"
        return f"the time step, {dt:.3g}, has become too small to advance the time, {time:.17g}"

    def _choose_dt(self, target: float) -> float:
        inputs, previous = self._inputs, self.progress.unshortened_dt
        if inputs["amr.fixed_dt"] > 0:
            return float(inputs["amr.fixed_dt"])
        levels = self._hierarchy.levels
        steps = list(accumulate(self._config.substeps, mul))
        with self._timers("estimate_dt"):
            for level in levels:
                level.has_read_clock = False
            dt = estimate = min(steps[level.number] * self._estimate(level) for level in levels)
            reads_clock = self._comm.any(any(level.has_read_clock for level in levels))
            if previous is not None and inputs["amr.change_max"]:
                dt = min(dt, previous * inputs["amr.change_max"])
            longest = inputs["amr.max_dt"] or math.inf
            shrink = inputs["amr.init_shrink"] if previous is None else 1
            foresight, tallies = (
                Foresight(levels, steps, estimate, reads_clock),
                self.progress.tallies,
            )
            self.progress.tallies = dict(tallies)
            dt = foresight.limit(min(dt * shrink, longest), previous, target)
            self.progress.tallies = tallies
        # A source that always seems about to speed the flow up, and never does, overshoots.
        is_steady = estimate > 0.95 * self._last_estimate and not reads_clock
        self._is_held_back = foresight.has_cut and is_steady and levels[0].defines("source")
        self._last_estimate = estimate
        return float(dt)

    def _estimate(self, level: LevelRecord) -> float:
        estimate = level.physics.estimate_dt()
        level.end_claims()
        if not isinstance(estimate, numbers.Real):
            raise wrong_result("estimate_dt", "a number", estimate)
        dt = self._comm.min(float(estimate))
        if not dt > 0:
            self.check([level])
            raise SimulationError(f"{self._where(level)}: estimate_dt gave {dt}")
        return dt

    def _regrid_if_due(self, level: LevelRecord) -> None:
        interval = self._inputs.at_level("amr.regrid_int", level.number)
        if level.number < self._config.max_level and 0 < interval <= level.steps_since_regrid:
            self._hierarchy.regrid(level.number)

    def _advance(self, level: LevelRecord, time: float, end: float, saved: Saved) -> int:
        """Take one step of a level, and bring the finer ones along. Gives the cells advanced."""
        hierarchy = self._hierarchy
        self._regrid_if_due(level)
        before = self._timers.seconds["advance"]
        with self._timers("advance"):
            level.take_step(time, end, keep=saved[level.number][1])
        level.stopwatch.total += self._timers.seconds["advance"] - before
        self._judge(level)
        cells = level.boxes.size
        if level is not hierarchy.levels[-1]:
            finer = hierarchy.all_levels[level.number + 1]
            count = self._config.substeps[finer.number]
            times = [*(time + (end - time) * n / count for n in range(count)), end]
            cells += sum(
                self._advance(finer, start, stop, saved) for start, stop in pairwise(times)
            )
            hierarchy.reflux(finer)
            hierarchy.average_down(finer)
            with self._timers("reflux"), joined(hierarchy.levels[level.number :]):
                level.physics.post_reflux()
            self._judge(level)
        level.steps += 1
        level.steps_since_regrid += 1
        level.physics.post_step()
        if level.defines("post_step"):
            self._judge(level, taken=level.number == 0)
        return cells

    def _judge(self, level: LevelRecord, taken: bool = False) -> None:
        """Stop or reject the step if any rank objects to it."""
        with self._timers("check"):
            fault = level.find_fault() or level.fault
            objections = self._agree((fault, level.rejection) if fault or level.rejection else None)
        faults = [fault for fault, _ in objections if fault]
        rejections = [rejection for _, rejection in objections if rejection]
        if faults and level.physics.retry_faults:
            self.has_met_fault = True
            rejections.append((0.5, faults[0]))
        if rejections:
            shrink, reason = min(rejections)
            raise _RejectionError(
                shrink, f"{self._where(level, taken)}: {faults[0] if faults else reason}"
            )
        if faults:
            raise SimulationError(f"{self._where(level, taken)}: {faults[0]}")

    def _judge_late_objections(self) -> None:
        """Those that a level's last `post_step` raised."""
        levels = self._hierarchy.all_levels
        objecting = [level.number for level in levels if level.rejection or level.fault]
        for number in sorted(self._agree(objecting[0] if objecting else None)):
            self._judge(levels[number])

    def check(self, levels: Sequence[LevelRecord]) -> None:
        """Between steps: raise SimulationError if a level holds an invalid value."""
        for level in reversed(levels):
            if faults := self._agree(level.find_fault()):
                raise SimulationError(f"{self._where(level, taken=True)}: {faults[0]}")

    def _agree(self, finding: Finding | None) -> list[Finding]:
        with self._timers("wait"):
            if not self._comm.any(finding is not None):
                return []
        return [found for found in self._comm.allgather(finding) if found is not None]

    def _where(self, level: LevelRecord, taken: bool = False) -> str:
        base = self._hierarchy.all_levels[0]
        step = base.steps + (not taken)
        return f"step {step}, level {level.number}, time {(level if level.data else base).time:.6g}"
