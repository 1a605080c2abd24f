"""Mends, without a floor, the cells that refluxing has left unphysical.

A coarse cell may have passed on gas that it then turns out not to have received. It takes that
back from the cells of a small tile around it, each of which gives in proportion to what it has.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints
from boxamr._kernels.gas_limiting import unphysical_cells
from boxamr.amr import AmrLevel
from boxamr.data import MultiFab
from boxamr.index import Geometry
from boxamr.physics.gas.mixture import Gas
from boxamr.physics.gas.tiles import TILE_SIZES, Tiles

_DENSITY = 0


class _GasTiles(Tiles):
    def __init__(
        self, values: MultiFab, geometry: Geometry, cells: Ints, size: int, gas: Gas
    ) -> None:
        super().__init__(values, geometry, cells, size)
        self._gas, self._energy, self._helium = gas, values.dim + 1, values.dim + 2
        self._scalars = slice(self._helium + 1, None)
        self.moved_mass = np.zeros(self.count)
        sound = self.totals(self.u * (self.u[_DENSITY] > 0))
        self._mean_fractions = np.nan_to_num(sound[self._scalars] / sound[_DENSITY])

    def _moles(self, u: Floats) -> tuple[Floats, Floats]:
        return u[_DENSITY] - u[self._helium], u[self._helium] / self._gas.density_ratio

    def _has_a_pressure(self, u: Floats) -> NDArray[np.bool_]:
        (air, helium), gas = self._moles(u), self._gas
        sound = 2 * u[_DENSITY] * u[self._energy] > (u[1 : self._energy] ** 2).sum(axis=0)
        for a, b in ((air, helium), (air / (gas.gamma_air - 1), helium / (gas.gamma_helium - 1))):
            sound &= np.minimum(a, b) > -0.9 * np.maximum(a, b)
        return np.asarray(sound & (u[_DENSITY] > 0))

    def restore_pressure(self, most: float) -> None:
        """Give needy cells some of their tile's mean state, up to `most` times its content."""
        needy = np.flatnonzero(self.is_cell & ~self._has_a_pressure(self.u))
        if not len(needy):
            return
        (volumes,) = self.totals(np.ones((1, len(self.tile))))
        means = self.totals(self.u) / volumes
        doses = 2.0 ** np.arange(-70, 30)
        trials = self.u[:, needy, None] + doses * means[:, self.tile[needy], None]
        # Twice the least that would do, so that the cell is not left all but empty.
        dose = np.zeros((1, len(self.tile)))
        dose[0, needy] = 2 * doses[np.argmax(self._has_a_pressure(trials), axis=1)]
        taken = self.totals(dose)[0] / volumes
        can_give = self._has_a_pressure(means) & (taken <= most)
        taken *= can_give
        self.u += dose * (means * can_give)[:, self.tile]
        self.give(np.eye(len(self.u)) / (1 + taken)[:, None, None])
        self.moved_mass += taken / (1 + taken) * means[_DENSITY] * volumes

    def restore_species(self, is_helium: bool) -> None:
        """Swap the lacking gas in, and the other out, at a cell's own pressure and velocity."""
        amount_of = np.zeros(len(self.u))
        amount_of[[_DENSITY, self._helium]] = (0, 1) if is_helium else (1, -1)
        amounts = (amount_of[:, None] * self.u).sum(axis=0)
        needy = np.flatnonzero((amounts < 0) & self._has_a_pressure(self.u))
        gifts = np.zeros_like(self.u)
        per_helium = 1 if is_helium else -self._gas.density_ratio
        gifts[:, needy] = -amounts[needy] * per_helium * self._helium_for_air(self.u[:, needy])
        gifts[self._scalars] = self._mean_fractions[:, self.tile] * gifts[_DENSITY]
        deficits = np.zeros_like(amounts)
        deficits[needy] = -amounts[needy]
        held, lacking = self.totals([amounts + deficits, deficits])
        can_give = (lacking > 0) & (lacking < held)
        self.u += gifts * can_give[self.tile]
        per_amount = self.totals(gifts) * can_give / np.where(can_give, held, 1)
        self.give(np.eye(len(self.u)) - per_amount.T[:, :, None] * amount_of)
        self.moved_mass += lacking * can_give
        if len(self._mean_fractions):
            shares = deficits / np.where(can_give, lacking, np.inf)[self.tile]
            self._blend_scalars(per_amount[_DENSITY].clip(0, 1), shares)

    def _blend_scalars(self, part: Floats, shares: Floats) -> None:
        """Move fractions towards their mean as far as giving up `part` of the mass moved them away.

        The needy cells make up the balance, by their `shares`.
        """
        scalars = np.arange(len(self.u))[self._scalars]
        matrices = np.tile(np.eye(len(self.u)), (self.count, 1, 1))
        matrices[:, scalars, scalars] = 1 - part[:, None]
        matrices[:, scalars, _DENSITY] = (part * self._mean_fractions).T
        totals = self.totals(self.u)
        balance = part * (totals[scalars] - self._mean_fractions * totals[_DENSITY])
        self.give(matrices)
        self.u[scalars] += balance[:, self.tile] * shares

    def _helium_for_air(self, u: Floats) -> Floats:
        """The change of state when a unit mass of helium takes the place of air."""
        gas, (air, helium) = self._gas, self._moles(u)
        kinetic = (u[1 : self._energy] ** 2).sum(axis=0) / (2 * u[_DENSITY])
        air_heat, helium_heat = 1 / (gas.gamma_air - 1), 1 / (gas.gamma_helium - 1)
        temperature = (u[self._energy] - kinetic) / (air_heat * air + helium_heat * helium)
        mass = 1 - 1 / gas.density_ratio
        change = mass * u / u[_DENSITY]
        change[self._energy] = (
            mass * kinetic / u[_DENSITY]
            + temperature * (helium_heat - air_heat) / gas.density_ratio
        )
        change[self._helium] = 1
        return np.asarray(change)


def _unphysical(data: MultiFab, regions: Ints) -> Ints:
    return unphysical_cells(regions, data.buffer, data.components, data.dim)


def repair(levels: Sequence[AmrLevel], suspects: Ints, gas: Gas) -> None:
    """Mend the regions `suspects` of levels[0], with the levels above it. Collective.

    Whatever cannot be mended is left for the step to be taken again.
    """
    level = levels[0]
    amr, geometry, state = level.amr, level.geometry, next(iter(level.states))
    values = level.data[state].new
    needy = _unphysical(values, suspects)
    for size in TILE_SIZES:
        if not amr.comm.any(len(needy) > 0):
            return
        cells = np.unique(np.concatenate(amr.comm.allgather(needy)), axis=0)
        if size == TILE_SIZES[0]:
            amr.tally("repaired_cells", len(cells))
        with np.errstate(all="ignore"):
            tiles = _GasTiles(values, geometry, cells, size, gas)
            tiles.restore_pressure(most=1 if size < TILE_SIZES[-1] else np.inf)
            tiles.restore_species(is_helium=True)
            tiles.restore_species(is_helium=False)
        tiles.write(tiles.u, values)
        amr.tally("repair_moved_mass", float(tiles.of_all_ranks(tiles.moved_mass).sum()))
        needy = _unphysical(values, tiles.regions_in(values, geometry)[0])
        for finer in levels[1:]:
            data = finer.data[state].new
            if len(_unphysical(data, tiles.pass_on(data, finer.geometry))):
                level.report_fault("refluxing took more gas than there is")
    if len(needy):
        level.report_fault("refluxing took more gas than there is")
