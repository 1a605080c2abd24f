"""Wall time by phase."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from time import perf_counter
from typing import Self, TypeVar

from boxamr.parallel import Communicator

T = TypeVar("T")


class Timers:
    """`with timers("phase"):` counts the block's time, less that of the phases within it."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._started = self._switched = perf_counter()
        self._phases, self._asked = ["other"], "other"

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._started

    def __call__(self, phase: str) -> Self:
        self._asked = phase
        return self

    def __enter__(self) -> None:
        self._settle()
        self._phases.append(self._asked)

    def __exit__(self, *_: object) -> None:
        self._settle()
        self._phases.pop()

    def _settle(self) -> None:
        now = perf_counter()
        self.seconds[self._phases[-1]] += now - self._switched
        self._switched = now

    def each(self, phase: str, items: Iterator[T]) -> Iterator[T]:
        """The items, with the time that it takes to make them counted as that phase."""
        while True:
            with self(phase):
                made = list(islice(items, 1))
            if not made:
                return
            yield made[0]

    def spread(self, comm: Communicator) -> dict[str, dict[str, float]]:
        """Each phase's least, mean and greatest time over the ranks. Collective."""
        ranks = comm.allgather(dict(self.seconds))
        times = {phase: [rank.get(phase, 0.0) for rank in ranks] for r in ranks for phase in r}
        return {
            p: {"min": min(t), "mean": sum(t) / len(t), "max": max(t)} for p, t in times.items()
        }


@dataclass
class Stopwatch:
    """The time that a level's steps have taken on this rank, and that spent on single boxes."""

    total: float = 0.0
    by_box: dict[int, float] = field(default_factory=dict)
