"""Estimates from below the memory that levels need, on all ranks together."""

import math
from collections.abc import Sequence

from boxamr.amr.state import State
from boxamr.gridding import LevelRules
from boxamr.index import BoxArray
from boxamr.inputs import Settings
from boxamr.parallel import Communicator
from boxamr.parallel.memory import available_bytes, in_words

# Measured bytes. Every rank has each box's corners, index and layout; its owner has its fabs.
_PER_BOX_AND_RANK = 80
_PER_BOX = 900
# For each box that a box takes ghost cells from: the plan's rows, and the making of them.
_PER_NEIGHBOR = 120
_PER_NEIGHBOR_WHILE_PLANNING = 280


class Budget:
    """Refuses grids that the job's memory cannot hold. Making one is collective."""

    def __init__(self, states: Sequence[State], inputs: Settings, comm: Communicator) -> None:
        self._states, self._inputs, self._ranks = states, inputs, comm.size
        self._available = available_bytes(comm)
        self._safe_boxes = self._safe_cells = 0  # so many need no closer look

    def check_base_level(self, rules: LevelRules) -> None:
        self._check(base_level_bytes(rules, self._states, self._ranks), "amr.n_cell")

    def check(self, levels: Sequence[BoxArray]) -> None:
        boxes, cells = sum(map(len, levels)), sum([level.size for level in levels])
        if boxes > self._safe_boxes or cells > self._safe_cells:
            needed = hierarchy_bytes(levels, self._states, self._ranks)
            self._check(needed, "amr.max_level")
            if needed < self._available / 8:
                self._safe_boxes, self._safe_cells = 2 * boxes, 2 * cells

    def _check(self, needed: float, key: str) -> None:
        if needed > self._available:
            raise self._inputs.error(
                key,
                f"the grids need {in_words(needed)} of memory, and the job has "
                f"{in_words(self._available)}. Use fewer cells, or more machines",
            )


def hierarchy_bytes(levels: Sequence[BoxArray], states: Sequence[State], ranks: int) -> float:
    return sum(level_bytes(level, boxes, states, ranks) for level, boxes in enumerate(levels))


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
