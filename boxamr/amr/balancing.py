"""Chooses the ranks of a level's boxes."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Array, Floats
from boxamr.amr.record import LevelRecord
from boxamr.balance import STRATEGIES, DistributionMapping
from boxamr.balance.teams import Teams
from boxamr.checks import wrong_result
from boxamr.errors import SimulationError
from boxamr.index import BoxArray, bounds
from boxamr.parallel import Communicator


def has_changing_weights(level: LevelRecord) -> bool:
    return level.inputs["amr.balance_by"] == "time" or level.defines("estimate_work")


def distribute(level: LevelRecord, boxes: BoxArray) -> DistributionMapping:
    """For boxes that are to replace the level's own. Collective."""
    inputs, comm = level.inputs, level.comm
    is_timed = inputs["amr.balance_by"] == "time" and level.data and comm.size > 1
    former = (level.boxes, level.mapping) if level.data else None
    strategy, threshold = inputs["amr.balance"], inputs["amr.balance_threshold"]

    def choose(boxes: BoxArray, weights: Floats, n_ranks: int) -> ArrayLike:
        if level.defines("estimate_work"):
            _check_agreed("estimate_work", weights, comm)
        if level.defines("assign_ranks"):
            owners = level.physics.assign_ranks(boxes, weights, n_ranks)
            if owners is None:
                raise wrong_result("assign_ranks", "the rank of each box", owners)
            return owners
        if strategy == "knapsack" and n_ranks > 1:
            return Teams(boxes, weights, n_ranks, former).owners(comm, threshold)
        return STRATEGIES[strategy](boxes, weights, n_ranks)

    weights = _measured_weights(level, boxes) if is_timed else level.physics.estimate_work(boxes)
    mapping = DistributionMapping(boxes, choose, weights=weights, comm=comm)
    if level.defines("assign_ranks"):
        _check_agreed("assign_ranks", mapping.owners, comm)
    elif former and comm.size > 1 and strategy != "knapsack":
        return mapping.following(*former, threshold)
    return mapping


def _check_agreed(hook: str, result: Array, comm: Communicator) -> None:
    mine = zlib.crc32(result.data)
    if comm.min(mine) != comm.max(mine):
        raise SimulationError(f"{hook} must give the same result on every rank")


def _measured_weights(level: LevelRecord, boxes: BoxArray) -> Floats | None:
    """Each cell costs what it did on the present boxes, and a new cell the mean."""
    cells, clock = bounds.sizes(level.boxes.bounds).astype(np.float64), level.stopwatch
    local = level.first.latest.layout.local
    # Time that was not spent on one patch, as in a compiled kernel, is shared by cells.
    mine = np.array([clock.by_box.get(number, 0.0) for number in local.tolist()])
    mine += max(clock.total - mine.sum(), 0) * cells[local] / max(cells[local].sum(), 1)
    seconds = np.zeros(len(cells))
    for numbers, part in level.comm.allgather((local, mine)):
        seconds[numbers] = part
    if not seconds.any():
        return None
    found, mean = level.boxes.index.overlaps(boxes.bounds), seconds.sum() / cells.sum()
    excess = (seconds / cells - mean)[found.box] * bounds.sizes(found.bounds)
    weights = mean * bounds.sizes(boxes.bounds) + np.bincount(found.query, excess, len(boxes))
    return np.asarray(np.maximum(weights, 0))
