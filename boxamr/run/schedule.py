"""When output is due. It depends on the step and the time alone, so a restart keeps to it."""

import math
from dataclasses import dataclass

from boxamr.inputs import Settings


@dataclass(frozen=True)
class Schedule:
    """Every `interval` coarse steps, and whenever the time passes a multiple of `period`."""

    interval: int
    period: float
    allowed: bool = True

    @classmethod
    def of_plots(cls, inputs: Settings) -> "Schedule":
        return cls(inputs["amr.plot_int"], inputs["amr.plot_per"], inputs["amr.plot_files_output"])

    @classmethod
    def of_checkpoints(cls, inputs: Settings) -> "Schedule":
        allowed = inputs["amr.checkpoint_files_output"]
        return cls(inputs["amr.check_int"], inputs["amr.check_per"], allowed)

    @property
    def is_on(self) -> bool:
        return self.allowed and (self.interval > 0 or self.period > 0)

    def is_due(self, step: int, previous_time: float, time: float) -> bool:
        by_step = self.interval > 0 and step % self.interval == 0
        by_time = self.period > 0 and self._periods(time) > self._periods(previous_time)
        return self.allowed and (by_step or by_time)

    def next_time(self, time: float) -> float:
        """The first multiple of the period after `time`. It holds even if output is forbidden."""
        return (self._periods(time) + 1) * self.period if self.period > 0 else math.inf

    def _periods(self, time: float) -> float:
        # A time that round-off has left just short of a multiple has reached it.
        return (time / self.period * (1 + 1e-12) + 1e-9) // 1
