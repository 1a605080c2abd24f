"""The operations that boxamr needs between ranks, and their form for a single rank."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from struct import Struct
from typing import Self, TypeVar, cast

import numpy as np

from boxamr import checks
from boxamr._kernels import Array
from boxamr.parallel.memory import check_fits

MOST_THREADS = 512
# A smaller need of memory is not worth reading the limits for.
_TRIFLE = 16e6
_FLOAT, _INTEGER, _MAGNITUDE = Struct("d"), Struct("q"), 2**63 - 1
T = TypeVar("T")
Number = TypeVar("Number", int, float)
Message = tuple[int, Array]


class Communicator:
    """A group of ranks. This class is the group of one; it needs no MPI library.

    Every method but `start_exchange` and `with_threads` is collective. Compiled kernels use
    `threads` threads on each rank.
    """

    rank: int = 0
    size: int = 1
    threads: int = 1

    def with_threads(self, threads: int) -> Self:
        """The same ranks, with that many threads each."""
        if not 1 <= checks.integer("threads", threads) <= MOST_THREADS:
            raise ValueError(f"threads must lie between 1 and {MOST_THREADS}, not {threads}")
        twin = copy(self)
        twin.threads = int(threads)
        return twin

    def allgather(self, value: T) -> list[T]:
        """Every rank's value, in rank order. Collective."""
        return [value]

    def concatenate(self, rows: Array) -> Array:
        """For boxamr's own use: all ranks' rows, which are of one kind, in order. Collective."""
        return np.concatenate(self.allgather(rows))

    def broadcast(self, value: T, root: int = 0) -> T:
        """The value that `root` passed. Collective."""
        return value

    def alltoall(self, parcels: Mapping[int, T]) -> dict[int, T]:
        """Send each parcel to its rank. Gives those that arrive, by sender in rank order.

        Collective.
        """
        self._check_ranks(parcels)
        return dict(parcels)

    def _check_ranks(self, ranks: Mapping[int, object]) -> None:
        for rank in ranks:
            if not 0 <= checks.integer("a rank", rank) < self.size:
                raise ValueError(f"there is no rank {rank}: they run from 0 to {self.size - 1}")

    def barrier(self) -> None:
        """Return once every rank has arrived. Collective."""

    def start_exchange(
        self, sends: Sequence[Message], receives: Sequence[Message]
    ) -> Callable[[], None]:
        """Post (rank, buffer) messages. The function returned waits until all are complete."""
        if sends or receives:
            raise ValueError("a communicator of one rank has nobody to exchange messages with")
        return lambda: None

    def _greatest(self, value: int) -> int:
        return value

    def min(self, value: float) -> float:
        """The smallest of the ranks' values; NaN if any is NaN. Collective."""
        return -self.max(-float(value))

    def max(self, value: float) -> float:
        """The largest of the ranks' values; NaN if any is NaN. Collective."""
        number = float(value)
        if self.size == 1:
            return number
        # As integers that are in the same order, since MPI says nothing of NaN or negative zero.
        (bits,) = _INTEGER.unpack(_FLOAT.pack(abs(number) if math.isnan(number) else number))
        bits = self._greatest(bits if bits >= 0 else bits ^ _MAGNITUDE)
        return float(*_FLOAT.unpack(_INTEGER.pack(bits if bits >= 0 else bits ^ _MAGNITUDE)))

    def sum(self, value: Number) -> Number:
        """The sum of the ranks' numbers, rounded once. Integers give an integer. Collective."""
        values = self.allgather(value)
        if all(isinstance(each, int | np.integer) for each in values):
            return sum(map(int, values))
        return cast(Number, math.fsum(values) if np.isfinite(values).all() else sum(values))

    def any(self, flag: bool) -> bool:
        """Whether the flag is set on some rank. Collective."""
        return self._greatest(1 if flag else 0) > 0

    def check_memory(self, what: str, needed: float) -> None:
        """Refuse `what` if the further bytes that each rank states cannot fit. Collective.

        Ranks add up where they share a machine or a cgroup. The error is both an InputError and
        a MemoryError.
        """
        if self.any(needed > _TRIFLE / self.size):
            check_fits(what, needed, self)

    @contextmanager
    def sharing_errors(self, *kinds: type[Exception]) -> Iterator[None]:
        """Raise on every rank an exception of the given kinds that the block raises on some.

        Collective. The block itself must not communicate.
        """
        error: Exception | None = None
        try:
            yield
        except kinds as caught:
            error = caught
        if self.any(error is not None):
            errors = self.allgather(error)
            raise error or next(other for other in errors if other is not None)

    def on_root(self, action: Callable[[], T], *errors: type[Exception]) -> T:
        """Call `action` on rank 0 alone. Every rank gets its result, or its error. Collective."""
        result = None
        with self.sharing_errors(*errors):
            if self.rank == 0:
                result = action()
        return cast(T, self.broadcast(result))

    def matches(self, other: "Communicator") -> bool:
        """Whether both hold the same ranks in the same order."""
        return self is other or self.size == other.size == 1

    def __repr__(self) -> str:
        return f"<Communicator: rank {self.rank} of {self.size}>"


def check_agreed(what: str, value: object, comm: Communicator) -> None:
    """Refuse, on all ranks, an argument that differs between them. Collective."""
    values = comm.allgather(value)
    for rank, other in enumerate(values):
        if other != values[0]:
            raise ValueError(
                f"all ranks must pass the same {what}, but rank 0 has {values[0]!r} "
                f"and rank {rank} has {other!r}"
            )
