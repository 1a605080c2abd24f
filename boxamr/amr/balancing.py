"""Chooses the ranks of a level's boxes."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats
from boxamr.amr.record import LevelRecord
from boxamr.balance import DistributionMapping
from boxamr.checks import wrong_result
from boxamr.errors import SimulationError
from boxamr.index import BoxArray, bounds


def has_changing_weights(level: LevelRecord) -> bool:
    return level.inputs["amr.balance_by"] == "time" or level.defines("estimate_work")


def distribute(level: LevelRecord, boxes: BoxArray) -> DistributionMapping:
    """For boxes that are to replace the level's own. Collective."""
    inputs, comm = level.inputs, level.comm
    is_timed = inputs["amr.balance_by"] == "time" and level.data and comm.size > 1

    def assign_ranks(boxes: BoxArray, weights: Floats, n_ranks: int) -> ArrayLike:
        owners = level.physics.assign_ranks(boxes, weights, n_ranks)
        if owners is None:
            raise wrong_result("assign_ranks", "the rank of each box", owners)
        return owners

    mapping = DistributionMapping(
        boxes,
        assign_ranks if level.defines("assign_ranks") else inputs["amr.balance"],
        weights=_measured_weights(level, boxes) if is_timed else level.physics.estimate_work(boxes),
        comm=comm,
    )
    for hook in filter(level.defines, ("estimate_work", "assign_ranks")):
        mine = zlib.crc32(mapping.weights.tobytes() + mapping.owners.tobytes())
        if comm.min(mine) != comm.max(mine):
            raise SimulationError(f"{hook} must give the same result on every rank")
    if not level.data or comm.size == 1 or level.defines("assign_ranks"):
        return mapping
    return mapping.following(level.boxes, level.mapping, inputs["amr.balance_threshold"])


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
