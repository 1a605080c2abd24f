"""The compiled Godunov step, behind checks of its arguments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr.data import MultiFab
from boxamr.index import Geometry
from boxamr.physics.gas.mixture import Gas
from boxamr.physics.gas.simd import kernel
from boxamr.transfer import FluxTaps

GHOSTS = 2
RIEMANN_SOLVERS = ("hllc", "two_shock")
ORDERS = ("forward", "reverse", "both")


class StepReport(NamedTuple):
    """About this rank's cells."""

    courant: float
    signal_rate: float  # after the sweeps, before any averaging; NaN if a cell is unphysical


def _check(state: MultiFab, geometry: Geometry, gas: Gas) -> None:
    checks.instance("the state", state, MultiFab)
    checks.instance("geometry", geometry, Geometry)
    checks.instance("gas", gas, Gas)
    if state.centering != "cell" or state.dim != geometry.dim or state.components < state.dim + 3:
        raise ValueError(
            f"a gas in {geometry.dim}D has cell-centred density, {geometry.dim} momenta, energy "
            f"and helium, which {state} does not hold"
        )


def _rings(geometry: Geometry, walls: tuple[bool, bool]) -> tuple[float, int, int] | None:
    if geometry.axis_offset is None:
        return None
    first, last = geometry.domain.lo[0], geometry.domain.hi[0]
    return geometry.axis_offset, first - (not walls[0]), last + (not walls[1])


def advance(
    old: MultiFab,
    new: MultiFab,
    geometry: Geometry,
    dt: float,
    gas: Gas,
    taps: Sequence[FluxTaps] = (),
    *,
    fabs: ArrayLike | None = None,
    riemann: str = "hllc",
    order: str = "forward",
    careful: bool = False,
    radial_walls: tuple[bool, bool] = (False, False),
) -> StepReport:
    """Advance `old`, with two ghost layers filled, into the valid cells of `new`, which may be it.

    The sweeps go x, y, z, or in reverse; or the results of both are averaged. dt * flux is added
    to the taps. A `careful` Cartesian step stays physical up to a Courant number of 1/2. `fabs`
    chooses rows of the fab table. Not collective.
    """
    _check(old, geometry, gas)
    checks.instance("new", new, MultiFab)
    is_alike = (new.boxes, new.mapping, new.ghosts, new.components, new.centering) == (
        old.boxes,
        old.mapping,
        old.ghosts,
        old.components,
        old.centering,
    )
    if old.ghosts < GHOSTS or not is_alike:
        raise ValueError(f"old and new must be laid out alike, with at least {GHOSTS} ghost cells")
    if len(taps) > 2 or not all(each.fits(old) for each in taps):
        raise ValueError("there may be two sets of taps, both made for the boxes of the state")
    if riemann not in RIEMANN_SOLVERS:
        raise ValueError(f"riemann is one of {', '.join(RIEMANN_SOLVERS)}, not {riemann!r}")
    count = len(old.fab_table)
    chosen = np.arange(count) if fabs is None else np.array(fabs, dtype=np.int64, ndmin=1)
    if ((chosen < 0) | (chosen >= count)).any():
        raise ValueError(f"fabs must be rows of the fab table, which has {count}")
    if old.comm.threads > 1:
        chosen = chosen[np.argsort(-old.fab_table[chosen, 4:].prod(axis=1))]
    report = _job(old, geometry, gas).advance(
        new.buffer,
        chosen,
        [(each.table, each.starts, each.buffer) for each in taps],
        _rings(geometry, radial_walls),
        checks.finite("dt", dt),
        riemann == "two_shock",
        careful,
        ORDERS.index(order),
    )
    return StepReport(*report)


def _job(state: MultiFab, geometry: Geometry, gas: Gas) -> "kernel.Job":
    shape = (state.fab_table, state.components, state.ghosts)
    return kernel.Job(state.buffer, *shape, geometry.dx, gas, state.comm.threads)


def signal_rate(state: MultiFab, geometry: Geometry, gas: Gas) -> float:
    """The largest (|u| + c) / dx over this rank's cells and the axes; NaN if one is unphysical."""
    _check(state, geometry, gas)
    return _job(state, geometry, gas).signal_rate()
