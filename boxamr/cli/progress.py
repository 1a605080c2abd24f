"""Shows how a run is going, on rank 0: a bar on a terminal, and plain lines elsewhere."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from boxamr.run.amr import Amr

_SECONDS_BETWEEN_LINES = 2.0
Observer = Callable[[Amr], None]


def _status(amr: Amr) -> str:
    cells = " + ".join(f"{level.boxes.size:,}" for level in amr.levels)
    rate = amr.updates_per_second / 1e6
    return f"step {amr.steps}  time {amr.time:.4g}  cells {cells}  {rate:.3g} M updates/s"


def _fraction_done(amr: Amr) -> float:
    limits = ((amr.time, amr.inputs["stop_time"]), (amr.steps, amr.inputs["max_step"]))
    return float(max((done / limit for done, limit in limits if limit > 0), default=0))


@contextmanager
def showing_progress(amr: Amr) -> Iterator[Observer | None]:
    """Gives the function to call after each step."""
    if amr.comm.rank > 0 or amr.inputs["amr.v"] <= 0:
        yield None
        return
    if amr.restarted_from:
        print(f"Restarting from {amr.restarted_from} at step {amr.steps}", flush=True)
    with _bar() if sys.stdout and sys.stdout.isatty() else _lines() as observer:
        yield observer


@contextmanager
def _lines() -> Iterator[Observer]:
    last_shown = -math.inf

    def show(amr: Amr) -> None:
        nonlocal last_shown
        is_due = amr.timers.elapsed - last_shown >= _SECONDS_BETWEEN_LINES
        if is_due or amr.finished or amr.inputs["amr.v"] > 1:
            print(f"{_fraction_done(amr):4.0%}  {_status(amr)}", flush=True)
            last_shown = amr.timers.elapsed

    yield show


@contextmanager
def _bar() -> Iterator[Observer]:
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (BarColumn(bar_width=None), TextColumn("{task.description}"), TimeRemainingColumn())
    with Progress(*columns, refresh_per_second=4) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda amr: bar.update(task, completed=_fraction_done(amr), description=_status(amr))


def timer_table(spread: Mapping[str, Mapping[str, float]]) -> str:
    """Seconds per phase over the ranks, the longest first."""
    total = sum(times["mean"] for times in spread.values())
    lines = [f"{'seconds':14}{'min':>9}{'mean':>9}{'max':>9}{'share':>8}"]
    for phase, times in sorted(spread.items(), key=lambda item: -item[1]["mean"]):
        columns = "".join(f"{times[name]:9.2f}" for name in ("min", "mean", "max"))
        lines.append(f"{phase:14}{columns}{times['mean'] / total:8.1%}")
    return "\n".join(lines)
