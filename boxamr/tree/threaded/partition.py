"""Gives each rank a stretch of the Hilbert curve, and moves leaves between ranks."""

from collections.abc import Sequence

import numpy as np

from boxamr._kernels import Array, Floats, Ints
from boxamr.parallel import Communicator
from boxamr.tree.threaded.keys import DEEPEST, curve_length, spans_of


class Ranges:
    """Rank r owns the cells whose spans begin from starts[r] to before starts[r + 1].

    This is all that a rank knows about the others. Creating it is collective.
    """

    def __init__(self, leaves: Ints, dim: int, comm: Communicator) -> None:
        self._dim = dim
        first = spans_of(leaves[:1], dim)[0].min(initial=curve_length(dim))
        firsts = np.array([*comm.allgather(int(first)), curve_length(dim)])
        self.starts: Ints = np.minimum.accumulate(firsts[::-1])[::-1].copy()

    def owners(self, keys: Ints) -> Ints:
        return self._rank_at(spans_of(keys, self._dim)[0])

    def own_keys(self, level: int, rank: int) -> tuple[int, int]:
        """The first key of a level that would be the rank's, and the one past the last."""
        span = 1 << self._dim * (DEEPEST[self._dim] - level)
        first, end = -(-(self.starts[rank : rank + 2] + curve_length(self._dim)) // span)
        return int(first), int(end)

    def sharers(self, keys: Ints) -> tuple[Ints, Ints]:
        """All pairs (n, rank) such that the rank has a leaf in or around the cell keys[n]."""
        firsts, ends = spans_of(keys, self._dim)
        lowest = self._rank_at(firsts)
        counts = self._rank_at(ends - 1) + 1 - lowest
        cells = np.repeat(np.arange(len(keys)), counts)
        ranks = np.arange(len(cells)) + (lowest + counts - np.cumsum(counts))[cells]
        has_leaves = self.starts[ranks] < self.starts[ranks + 1]
        return cells[has_leaves], ranks[has_leaves]

    def _rank_at(self, places: Ints) -> Ints:
        return np.searchsorted(self.starts[1:], places, side="right")


def even_share(total: int, comm: Communicator) -> tuple[int, int]:
    """The first item of this rank, and the one past its last."""
    return total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size


def even_cuts(count: int, comm: Communicator) -> Ints:
    """Leaves cuts[r] to cuts[r + 1] of this rank's `count` should go to rank r. Collective."""
    counts = comm.allgather(count)
    total, before = sum(counts), sum(counts[: comm.rank])
    cuts = [total * rank // comm.size - before for rank in range(comm.size + 1)]
    return np.clip(cuts, 0, count)


def weighted_cuts(weights: Floats, comm: Communicator) -> Ints:
    """As `even_cuts`. A leaf goes to the rank whose share holds the middle of its weight."""
    heaviest = comm.max(weights.max(initial=0))
    if heaviest == 0:
        return even_cuts(len(weights), comm)
    # Integers add exactly, so the cuts do not depend on where the leaves are now.
    scale = 2.0 ** (60 - comm.sum(len(weights)).bit_length())
    halves = np.ceil(weights / heaviest * scale).astype(np.int64)
    loads = comm.allgather(2 * int(halves.sum()))
    total, before = sum(loads), sum(loads[: comm.rank])
    shares = [total * rank // comm.size - before for rank in range(comm.size)]
    return np.append(np.searchsorted(2 * np.cumsum(halves) - halves, shares), len(weights))


def migrate(arrays: Sequence[Array], cuts: Ints, comm: Communicator) -> list[Array]:
    """Send rows cuts[r] to cuts[r + 1] of each array to rank r. Collective."""
    ranks = {comm.rank, *np.flatnonzero(np.diff(cuts)).tolist()}
    parcels = {rank: [array[cuts[rank] : cuts[rank + 1]] for array in arrays] for rank in ranks}
    arrived = comm.alltoall(parcels).values()
    return [np.concatenate(pieces) for pieces in zip(*arrived, strict=True)]


def is_settled(cuts: Ints, comm: Communicator) -> bool:
    """Whether every leaf would stay where it is. Collective."""
    return not comm.any(bool(cuts[comm.rank + 1] - cuts[comm.rank] < cuts[-1]))
