"""Cuts the region of a level into boxes, of which the ranks can have even shares."""

from collections.abc import Iterator

import numpy as np

from boxamr._kernels import Ints
from boxamr._kernels.knapsack import knapsack
from boxamr._kernels.loads import largest_load
from boxamr.index import bounds

# Shares are looked at only if the boxes are few, both for each rank and in all.
_FEW_BOXES_EACH, _FEW_BOXES = 6, 256
_TOLERATED_EXCESS = 0.1


def cut(region: Ints, max_size: Ints, block: Ints, dim: int, n_ranks: int) -> Ints:
    """Bounds no longer than `max_size`, and shorter where that lets the ranks finish sooner."""
    boxes = bounds.chop(region, np.maximum(max_size, block), block)
    if n_ranks == 1:
        return boxes
    finer = _finer_cuts(region, max_size, block)
    while len(boxes) < n_ranks and (smaller := next(finer, None)) is not None:
        boxes = smaller
    if len(boxes) > min(_FEW_BOXES_EACH * n_ranks, _FEW_BOXES):
        return boxes
    largest, mean = _loads(boxes, dim, n_ranks)
    while largest > (1 + _TOLERATED_EXCESS) * mean and (smaller := next(finer, None)) is not None:
        load, mean = _loads(smaller, dim, n_ranks)
        if load >= largest and len(smaller) > len(boxes):
            break
        boxes, largest = smaller, load
    return boxes


def _finer_cuts(region: Ints, max_size: Ints, block: Ints) -> Iterator[Ints]:
    """Each halves the longest side that a box may have."""
    longest = np.maximum(np.minimum(max_size, bounds.shapes(region).max(axis=0)), block)
    while (longest > block).any():
        # Of equal sides z is halved first, which keeps the rows in memory long.
        axis = 2 - np.argmax(np.where(longest > block, longest, 0)[::-1])
        blocks = -(-longest[axis] // block[axis])
        longest[axis] = -(-blocks // 2) * block[axis]
        yield bounds.chop(region, np.minimum(longest, max_size), block)


def _loads(boxes: Ints, dim: int, n_ranks: int) -> tuple[float, float]:
    """The largest and the mean. A layer of cells around each box stands for its ghost cells."""
    work = bounds.volumes(bounds.grow(boxes, bounds.vector([1] * dim)))
    return largest_load(work, knapsack(work, n_ranks), n_ranks), work.sum() / n_ranks
