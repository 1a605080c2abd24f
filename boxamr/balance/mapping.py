"""The assignment of boxes to ranks."""

import heapq
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.loads import main_holders
from boxamr.balance.strategies import STRATEGIES, Strategy
from boxamr.index import BoxArray, bounds
from boxamr.parallel import Communicator, as_communicator


class DistributionMapping:
    """The owner of each box, worked out alike on every rank without communication.

    `strategy` is a name, or a function of (boxes, weights, n_ranks) that gives the owners.
    `weights` are the boxes' costs (default: their cells). `n_ranks` defaults to the size of
    `comm`, and may pretend to more in order to study a balance. `owners` sets the result outright.
    """

    def __init__(
        self,
        boxes: BoxArray,
        strategy: str | Strategy = "knapsack",
        *,
        weights: ArrayLike | None = None,
        n_ranks: int | None = None,
        comm: object = None,
        owners: ArrayLike | None = None,
    ) -> None:
        checks.instance("boxes", boxes, BoxArray)
        if not callable(strategy) and strategy not in STRATEGIES:
            raise ValueError(f"unknown strategy {strategy!r}: choose from {', '.join(STRATEGIES)}")
        self._boxes = boxes
        self._comm = None if comm is None else as_communicator(comm)
        self.n_ranks = self.comm.size if n_ranks is None else checks.integer("n_ranks", n_ranks, 1)
        self.weights = _checked_weights(boxes, weights)
        if owners is None:
            choose = strategy if callable(strategy) else STRATEGIES[strategy]
            owners = choose(boxes, self.weights.copy(), self.n_ranks)
        self._owners = _checked_owners(owners, len(boxes), self.n_ranks)

    def following(
        self, old_boxes: BoxArray, old: "DistributionMapping", threshold: float = 0.03
    ) -> "DistributionMapping":
        """A mapping of these boxes that moves little of the data that lies on `old`.

        Boxes stay where their data is, unless that makes the largest load more than `threshold`
        larger than it is here. Otherwise only the ranks' numbers change.
        """
        if (
            len(old) != len(old_boxes)
            or old.n_ranks != self.n_ranks
            or old_boxes.dim != self._boxes.dim
        ):
            raise ValueError("the old mapping must be of the old boxes, on as many ranks")
        found = old_boxes.index.overlaps(self._boxes.bounds)
        holders = old.owners[found.box]
        owners = main_holders(len(self), found.query, holders, found.bounds, self.n_ranks)
        _house_the_new(owners, self.weights, self.n_ranks)
        if np.bincount(owners, self.weights, 1).max() > (1 + threshold) * self.loads.max():
            groups, cells = self._owners[found.query], bounds.volumes(found.bounds)
            owners = _ranks_of_groups(groups, holders, cells, self.n_ranks)[self._owners]
        return DistributionMapping(
            self._boxes, weights=self.weights, n_ranks=self.n_ranks, comm=self._comm, owners=owners
        )

    @cached_property
    def comm(self) -> Communicator:
        """The ranks that the owners count."""
        return as_communicator(self._comm)

    @property
    def owners(self) -> Ints:
        """The rank of each box, read-only."""
        return self._owners.view()

    @property
    def loads(self) -> Floats:
        """The total weight on each rank."""
        return np.bincount(self._owners, self.weights, self.n_ranks).astype(np.float64)

    @property
    def efficiency(self) -> float:
        """The mean load over the largest: 1 is perfect balance."""
        loads = self.loads
        return float(loads.mean() / loads.max()) if loads.any() else 1.0

    def __len__(self) -> int:
        return len(self._owners)

    def __getitem__(self, number: int) -> int:
        return int(self._owners[number])

    def __repr__(self) -> str:
        return (
            f"<DistributionMapping: {len(self)} boxes on {self.n_ranks} ranks, "
            f"efficiency {self.efficiency:.3f}>"
        )


def _checked_weights(boxes: BoxArray, weights: ArrayLike | None) -> Floats:
    if weights is None:
        return bounds.volumes(boxes.bounds)
    values = np.array(weights, dtype=np.float64)
    if values.shape != (len(boxes),):
        raise ValueError(f"{len(boxes)} boxes need as many weights, not shape {values.shape}")
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(values.sum()) or (values < 0).any():
            raise ValueError("weights must be finite and not negative")
    return values


def _checked_owners(owners: ArrayLike, count: int, n_ranks: int) -> Ints:
    ranks = np.asarray(owners)
    if ranks.shape != (count,) or (count and ranks.dtype.kind not in "iu"):
        raise ValueError(f"{count} boxes need as many owners, each an integer")
    ranks = ranks.astype(np.int64)
    if count and ranks.view(np.uint64).max() >= n_ranks:  # negative ones count as huge
        raise ValueError(f"owners must be ranks from 0 to {n_ranks - 1}")
    return np.asarray(ranks.data.toreadonly())


def holders_of(corners: Ints, boxes: BoxArray, mapping: DistributionMapping) -> Ints:
    """For each of the bounds, the rank that has most of its cells in those boxes, or -1."""
    found = boxes.index.overlaps(corners)
    holders = mapping.owners[found.box]
    return main_holders(len(corners), found.query, holders, found.bounds, mapping.n_ranks)


def _house_the_new(owners: Ints, weights: Floats, n_ranks: int) -> None:
    """Give the boxes whose owner is -1 to the least loaded ranks."""
    held, new = np.flatnonzero(owners >= 0), np.flatnonzero(owners < 0)
    loads = np.bincount(owners[held], weights[held], n_ranks).tolist()
    ranks = sorted((load, rank) for rank, load in enumerate(loads))
    for box in new[np.argsort(-weights[new], kind="stable")].tolist():
        load, owners[box] = ranks[0]
        heapq.heapreplace(ranks, (load + weights[box], ranks[0][1]))


def _ranks_of_groups(groups: Ints, holders: Ints, cells: Floats, n_ranks: int) -> Ints:
    """For each group, the free rank that has most of it. holders[n] has cells[n] of groups[n]."""
    pairs, inverse = np.unique(groups * n_ranks + holders, return_inverse=True)
    ranks, is_free = np.full(n_ranks, -1), np.ones(n_ranks, dtype=bool)
    for pair in pairs[np.argsort(-np.bincount(inverse, cells, len(pairs)), kind="stable")].tolist():
        group, rank = divmod(pair, n_ranks)
        if ranks[group] < 0 and is_free[rank]:
            ranks[group], is_free[rank] = rank, False
    ranks[ranks < 0] = np.flatnonzero(is_free)
    return ranks
