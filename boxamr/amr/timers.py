"""Wall time by phase."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Timers:
    """`with timers("phase"):` counts the block's time, less that of the phases within it."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._started = self._switched = perf_counter()
        self._phase = "other"

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._started

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        outer = self._phase
        self._switch(phase)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, phase: str) -> None:
        now = perf_counter()
        self.seconds[self._phase] += now - self._switched
        self._phase, self._switched = phase, now
