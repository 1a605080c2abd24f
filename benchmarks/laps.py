"""Times a solve iteration by iteration, to see past the disturbances of a shared host.

Each core slows down for seconds at a time, and two ranks wait for the slower. Few whole runs escape
that, but a single iteration often does.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise


@contextmanager
def laps() -> Iterator[list[float]]:
    """Afterwards, the list holds the block's seconds, cut at the end of each iteration."""
    from boxamr.solvers.convergence import Monitor

    seconds: list[float] = []
    accepts, stamps = Monitor.accepts, [time.perf_counter()]

    def stamping(monitor: Monitor, residual: float) -> bool:
        stamps.append(time.perf_counter())
        return accepts(monitor, residual)

    # Importing unittest.mock would disturb the measurements of memory.
    Monitor.accepts = stamping  # type: ignore[method-assign, assignment]
    try:
        yield seconds
    finally:
        Monitor.accepts = accepts  # type: ignore[method-assign]
    seconds += [end - start for start, end in pairwise([*stamps, time.perf_counter()])]


def undisturbed(runs: Sequence[Sequence[float]]) -> float:
    """The sum of each lap's least time."""
    return float(sum(map(min, zip(*runs, strict=True))))
