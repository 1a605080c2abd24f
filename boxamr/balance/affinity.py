"""Favours the ranks that hold a box's data already."""

import heapq

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.index import BoxArray, bounds


def _totals(a: Ints, b: Ints, amounts: Floats, n_ranks: int) -> tuple[Ints, Ints]:
    """The distinct pairs (a, b), from the largest total amount to the smallest."""
    pairs, inverse = np.unique(a * n_ranks + b, return_inverse=True)
    order = np.argsort(-np.bincount(inverse, amounts, len(pairs)), kind="stable")
    return pairs[order] // n_ranks, pairs[order] % n_ranks


class Holdings:
    """Where the cells of new boxes lie now."""

    def __init__(
        self, boxes: BoxArray, old_boxes: BoxArray, old_owners: Ints, n_ranks: int
    ) -> None:
        found = old_boxes.index.overlaps(boxes.bounds)
        self._boxes, self._holders, self._n_ranks = found.query, old_owners[found.box], n_ranks
        self._cells = bounds.shapes(found.bounds).astype(np.float64).prod(axis=1)

    def staying(self, weights: Floats) -> Ints:
        """Each box goes where most of it is. Wholly new ones go to the least loaded ranks."""
        boxes, holders = _totals(self._boxes, self._holders, self._cells, self._n_ranks)
        held, first = np.unique(boxes, return_index=True)
        owners = np.full(len(weights), -1)
        owners[held] = holders[first]
        loads = np.bincount(owners[held], weights[held], self._n_ranks).tolist()
        ranks = sorted((load, rank) for rank, load in enumerate(loads))
        homeless = np.flatnonzero(owners < 0)
        for box in homeless[np.argsort(-weights[homeless], kind="stable")].tolist():
            load, owners[box] = ranks[0]
            heapq.heapreplace(ranks, (load + weights[box], ranks[0][1]))
        return owners

    def renamed(self, owners: Ints) -> Ints:
        """The same groups of boxes, each on the free rank that holds most of it."""
        names, is_free = np.full(self._n_ranks, -1), np.ones(self._n_ranks, dtype=bool)
        groups, holders = _totals(owners[self._boxes], self._holders, self._cells, self._n_ranks)
        for group, rank in zip(groups.tolist(), holders.tolist(), strict=True):
            if names[group] < 0 and is_free[rank]:
                names[group], is_free[rank] = rank, False
        names[names < 0] = np.flatnonzero(is_free)
        return np.asarray(names[owners])
