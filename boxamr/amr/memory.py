"""Estimates from below the memory that levels need, on all ranks together."""

import math
from collections.abc import Sequence

from boxamr.amr.state import State
from boxamr.gridding import LevelRules
from boxamr.index import BoxArray

# Measured bytes. Every rank has each box's corners, index and layout; its owner has its fabs.
_PER_BOX_AND_RANK = 300
_PER_BOX = 700
# For each box that a box takes ghost cells from: the plan's rows, and the making of them.
_PER_NEIGHBOR = 120
_PER_NEIGHBOR_WHILE_PLANNING = 280


class Footprint:
    """A hierarchy's bytes. A level's are found anew when its boxes or cells change in number."""

    def __init__(self, states: Sequence[State], ranks: int) -> None:
        self._states, self._ranks = states, ranks
        self._known: dict[int, tuple[tuple[int, int], float]] = {}

    def of(self, levels: Sequence[BoxArray]) -> float:
        total = 0.0
        for level, boxes in enumerate(levels):
            counts = len(boxes), boxes.size
            if level not in self._known or self._known[level][0] != counts:
                self._known[level] = counts, level_bytes(level, boxes, self._states, self._ranks)
            total += self._known[level][1]
        return total


def level_bytes(level: int, boxes: BoxArray, states: Sequence[State], ranks: int = 1) -> float:
    """Old and new values; above level 0, also those from which a coarse step could be retaken."""
    if not len(boxes):
        return 0.0
    values = sum(boxes.grown_size(state.ghosts) * len(state.fields) for state in states)
    axes = list(zip(boxes.bounding_box.shape, boxes.mean_shape, strict=True))
    per_box = ranks * _PER_BOX_AND_RANK + _PER_BOX + _PER_NEIGHBOR * _neighbors(level, axes, states)
    return float(8 * values * (3 if level else 2) + len(boxes) * per_box)


def base_level_bytes(rules: LevelRules, states: Sequence[State], ranks: int = 1) -> float:
    """As `level_bytes` for level 0, without making its boxes, which may be too many."""
    axes = list(zip(rules.geometry.domain.shape, rules.max_size.tolist(), strict=False))
    values = sum(
        math.prod(n + 2.0 * state.ghosts * math.ceil(n / longest) for n, longest in axes)
        * len(state.fields)
        for state in states
    )
    count = math.prod(math.ceil(n / longest) for n, longest in axes)
    neighbors = count * _neighbors(0, axes, states)
    # The plan is made before the second set of values.
    stepping = 16 * values + _PER_NEIGHBOR * neighbors
    planning = 8 * values + _PER_NEIGHBOR_WHILE_PLANNING * neighbors
    return max(stepping, planning) + count * (ranks * _PER_BOX_AND_RANK + _PER_BOX)


def _neighbors(level: int, axes: Sequence[tuple[int, float]], states: Sequence[State]) -> float:
    """Of a box, on average. `axes` has the level's extent and a box's side."""
    ghosts, neighborhood = max(state.ghosts for state in states), 1.0
    for extent, side in axes:
        row = math.ceil(extent / side)
        # Above level 0 there may be gaps, over which one patch of coarse cells serves.
        reach = min(math.ceil(ghosts / side), row - 1, 1 if level else row)
        neighborhood *= 1 + reach * (2 - (reach + 1) / row)
    return neighborhood - 1
