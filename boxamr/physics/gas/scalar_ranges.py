"""Keeps the fractions of passive scalars within their local range through refluxing.

A corrected cell may hold no more, and no less, than it and its neighbours did at either end of the
step, before the correction. That includes whatever sources and inflow have brought. The rest is
set aside, and then shared out among the cells of a small tile, as each has room for it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints
from boxamr._kernels.fractions import TOLERANCE, clip_fractions, find_ranges
from boxamr.data import MultiFab
from boxamr.physics.gas.regions import regions_of
from boxamr.physics.gas.tiles import TILE_SIZES, Tiles
from boxamr.transfer import FluxRegister, StateData


def _share_out(tiles: Tiles, field: int, excess: Floats, must: bool) -> NDArray[np.bool_]:
    """Move each tile's fractions towards its extreme. Gives the tiles that had room, or `must`."""
    rho, held = tiles.u[0], tiles.u[field]
    mass, content, extra = tiles.totals([rho, held, excess])
    sign = np.where(extra < 0, -1, 1)
    signed = np.where(tiles.is_cell, sign[tiles.tile] * held / rho, -np.inf)
    extreme = sign * np.maximum.reduceat(signed, tiles.starts)
    room = sign * tiles.totals([extreme[tiles.tile] * rho - held])[0]
    fits = abs(extra) < room
    is_done = must | (abs(extra) <= room + TOLERANCE * abs(extreme) * mass) | (extra == 0)
    part = np.where(fits, abs(extra) / room, is_done & (extra != 0))
    gain = part * np.where(fits, extreme, (content + extra) / mass)
    tiles.u[field] = gain[tiles.tile] * rho + (1 - part)[tiles.tile] * held
    tiles.matrices[:, field, 0], tiles.matrices[:, field, field] = gain, 1 - part
    return np.asarray(is_done)


def _ranges(data: StateData, register: FluxRegister, first: int) -> MultiFab:
    """As `find_ranges` gives them, with empty ranges in the ghost cells beyond the level."""
    values, uncorrected = data.new, data.new.copy()
    register.undo(uncorrected)
    ranges = values.like(2 * (values.components - first), value=-np.inf)
    states = (data.old.buffer, uncorrected.buffer, values.buffer)
    find_ranges(regions_of(values), *states, values.components, first, ranges.buffer)
    ranges.fill_boundary(data.geometry)
    return ranges


def _give_back(levels: Sequence[StateData], set_aside: MultiFab, needy: Ints, first: int) -> None:
    values, geometry = levels[0].new, levels[0].geometry
    for size in TILE_SIZES:
        cells = np.concatenate(values.comm.allgather(needy))
        if not len(cells):
            return
        tiles = Tiles(values, geometry, cells, size)
        excess = tiles.read(set_aside)
        with np.errstate(all="ignore"):
            for field, row in enumerate(excess, first):
                row[_share_out(tiles, field, row, size == TILE_SIZES[-1])[tiles.tile]] = 0
        tiles.write(tiles.u, values)
        tiles.write(excess, set_aside)
        for finer in levels[1:]:
            tiles.pass_on(finer.new, finer.geometry)
        needy = tiles.points[excess.any(axis=0)]


@contextmanager
def scalars_in_range(
    levels: Sequence[StateData], register: FluxRegister, suspects: Ints
) -> Iterator[None]:
    """Mend the regions `suspects` of levels[0], with the levels above it. Collective.

    `register` has just corrected them. The block may mend the gas itself: it finds the scalars in
    range wherever the density is positive, so that it spreads no wrong value.
    """
    values = levels[0].latest
    first = values.dim + 3
    if values.components == first:
        yield
        return
    ranges, excess = _ranges(levels[0], register, first), values.like(values.components - first)
    state = (values.buffer, values.components, first)
    clip = partial(clip_fractions, suspects, *state, ranges.buffer, values.dim, excess.buffer)
    clipped = clip()
    yield
    _give_back(levels, excess, np.concatenate([clipped, clip()]), first)
