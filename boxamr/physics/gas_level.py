"""The Euler equations for a mixture of two gases, as a level."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from boxamr.amr import Amr, Patch, State
from boxamr.amr.keys import also_in_applications
from boxamr.io.inputs import Key, Settings
from boxamr.physics import godunov
from boxamr.physics.gas import MOMENTA, Gas
from boxamr.physics.gas_fields import GasFields
from boxamr.transfer import Boundary


def _slipping(sides: Sequence[Boundary] | None) -> list[Boundary] | None:
    """Without viscosity no wall can hold the gas back."""
    if sides is None or Boundary.NO_SLIP_WALL not in sides:
        return None
    return [Boundary.SLIP_WALL if side == Boundary.NO_SLIP_WALL else side for side in sides]


class GasLevel(GasFields):
    """Gas dynamics by a second-order split Godunov method. A subclass supplies `init_data`.

    The state is density, a momentum per axis, eden (total energy per volume) and rho_helium.
    """

    # fmt: off
    keys: ClassVar[Sequence[Key]] = (
        Key("hydro.cfl", float, 0.9, "The Courant number.", above=0, maximum=1,
            aliases=also_in_applications("cfl")),
        Key("hydro.riemann", str, "hllc", "The Riemann solver.", choices=godunov.RIEMANN_SOLVERS),
        Key("prob.gamma_air", float, Gas.gamma_air, "The ratio of specific heats of air.", above=1),
        Key("prob.gamma_helium", float, Gas.gamma_helium, "The same of helium.", above=1),
        Key("prob.density_ratio", float, Gas.density_ratio,
            "Helium's density over air's, at equal pressure and temperature.", above=0),
    )
    # fmt: on
    retry_faults = True

    @classmethod
    def declare_states(cls, inputs: Settings) -> Sequence[State]:
        momenta = MOMENTA[: inputs.dim]
        state = State(
            ["density", *momenta, "eden", "rho_helium"],
            godunov.GHOSTS,
            vectors=[momenta],
            lo_bc=_slipping(inputs["hydro.lo_bc"]),
            hi_bc=_slipping(inputs["hydro.hi_bc"]),
        )
        return [state]

    def __init__(self, amr: Amr, level: int) -> None:
        names = ("gamma_air", "gamma_helium", "density_ratio")
        self.gas = Gas(*(amr.inputs[f"prob.{name}"] for name in names))
        self.courant = 0.0  # of this rank's cells in the latest step
        self._kernel_found_no_fault = False
        super().__init__(amr, level)

    def set_flow(
        self,
        patch: Patch,
        density: ArrayLike,
        velocity: Sequence[ArrayLike],
        pressure: ArrayLike,
        helium_density: ArrayLike = 0.0,
    ) -> None:
        """Set a patch's state from primitive values. Missing velocity components are zero."""
        if len(velocity) > self.dim:
            raise ValueError(f"a velocity in {self.dim}D cannot have {len(velocity)} components")
        velocity = [*velocity, 0.0, 0.0, 0.0][: self.dim]
        for field, values in self.gas.conserved(
            density, velocity, pressure, helium_density
        ).items():
            patch[field] = values

    def estimate_dt(self) -> float:
        rate = godunov.signal_rate(self.new, self.geometry, self.gas)
        return float(self.inputs["hydro.cfl"] / rate) if rate else math.inf

    def advance(self, time: float, dt: float) -> None:
        data = self.data[self.state_name(None)]
        self.fill_ghosts(data, data.old, time)
        self.courant, self._kernel_found_no_fault = godunov.advance(
            data.old,
            data.new_to_overwrite(),
            self.geometry,
            dt,
            self.gas,
            self.flux_taps(),
            riemann=self.inputs["hydro.riemann"],
            reverse=self.steps % 2 == 1,
        )
        if self.courant > 1 + 1e-5:
            shrink = max(min(self.inputs["hydro.cfl"], 0.9) / self.courant, 0.1)
            self.reject_step(f"the Courant number is {self.courant:.3g}", shrink)

    def find_fault(self) -> str | None:
        is_sound, self._kernel_found_no_fault = self._kernel_found_no_fault, False
        if is_sound or not math.isnan(godunov.signal_rate(self.new, self.geometry, self.gas)):
            return None
        return super().find_fault() or self._find_unphysical_cell()

    def _find_unphysical_cell(self) -> str:
        for field in ("density", "pressure", "sound_speed"):
            for patch in self.patches():
                with np.errstate(all="ignore"):
                    if not (patch[field] > 0).all():
                        return self.describe_cell(patch, field, ~(patch[field] > 0))
        return "the pressure is lost in the round-off of the kinetic energy"
