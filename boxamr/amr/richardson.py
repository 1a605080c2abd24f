"""Estimates a level's truncation error by Richardson extrapolation (Berger and Colella 1989).

Copies of the level take two steps with its cells, and one step twice as long with cells twice as
wide. The difference of the results is 2^(q + 1) - 2 times the error of one step of order q.
"""

import math

import numpy as np

from boxamr.amr.record import LevelRecord
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.index import BoxArray, Geometry, bounds
from boxamr.transfer import BoundaryConditions, StateData, average_down
from boxamr.transfer.interpolation import no_slopes


def _surroundings(boxes: BoxArray, cells: int, geometry: Geometry) -> BoxArray:
    """Disjoint boxes that cover the domain's cells within that distance."""
    grown = geometry.wrap(boxes.grow(cells).bounds)
    pieces, _ = bounds.SpatialIndex(grown).uncovered(grown, earlier_only=True)
    return BoxArray.from_bounds(bounds.merge(pieces), boxes.dim)


def local_error(level: LevelRecord, field: str) -> MultiFab:
    """The size of the error that one step makes in a field, on the level's boxes. Collective."""
    comm, inputs, time = level.comm, level.inputs, level.time
    geometry = level.geometry.coarsen(2)
    limit = comm.min(level.physics.estimate_dt())
    dt = limit if math.isfinite(limit) else max(inputs["amr.fixed_dt"], inputs["amr.max_dt"] or 0)
    # The copies reach so far beyond the level that their frozen surroundings do not show in it.
    ghosts = max(state.ghosts for state in level.fields.states.values())
    inner = _surroundings(level.boxes.coarsen(2), max(ghosts, 1), geometry).max_size(32)
    stencil = max([2 * level.defines("source"), *level.reaches.values()])
    outer = _surroundings(inner, ghosts + 2 + 2 * stencil, geometry).max_size(32)
    inner_ranks, outer_ranks = (DistributionMapping(each, comm=comm) for each in (inner, outer))

    fine, coarse = level.stand_in(level.geometry), level.stand_in(geometry)
    for name, state in level.fields.states.items():
        fine_start = MultiFab(outer.refine(2), outer_ranks, state.fields)
        level.data[name].fill(fine_start, time)
        coarse_start = MultiFab(outer, outer_ranks, state.fields)
        average_down(fine_start, coarse_start, 2, geometry)
        for copy, start, boxes in (
            (fine, fine_start, inner.refine(2)),
            (coarse, coarse_start, inner),
        ):
            frozen = StateData(start, time, copy.boundaries[name])
            frozen.begin_step(time + 2 * dt)  # in which nothing changes
            values = MultiFab(boxes, inner_ranks, state.fields, state.ghosts)
            values.copy_from(start)
            copy.data[name] = StateData(values, time, copy.boundaries[name], frozen)

    for copy, steps in ((fine, 2), (coarse, 1)):
        copy.physics.post_regrid()
        for step in range(steps if dt > 0 else 0):
            copy.take_step(time + 2 * dt * step / steps, time + 2 * dt * (step + 1) / steps)
            copy.steps += 1

    expected = coarse.physics.derive(field)
    difference = expected.like()
    average_down(fine.physics.derive(field), difference, 2, geometry)
    difference.buffer[:] = abs(difference.buffer - expected.buffer) / (
        2 ** (level.physics.order + 1) - 2
    )
    # A copy that failed is as bad as any error.
    np.nan_to_num(difference.buffer, copy=False, nan=np.finfo(float).max / 4)
    return _spread(difference, geometry, level)


def _spread(errors: MultiFab, geometry: Geometry, level: LevelRecord) -> MultiFab:
    """Gives each of the level's cells the value of the coarse cell around it."""
    coarse = StateData(errors, 0.0, BoundaryConditions(geometry))
    result = level.first.latest.like(errors.names, 0)
    StateData(result, 0.0, BoundaryConditions(level.geometry), coarse, no_slopes).inherit(None)
    return result
