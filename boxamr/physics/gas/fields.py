"""The derived fields of a gas."""

import numpy as np

from boxamr._kernels import Floats
from boxamr.amr import AmrLevel, Patch, derived
from boxamr.physics.gas.mixture import MOMENTA, Gas

_VELOCITIES = ("x_velocity", "y_velocity", "z_velocity")


def _derivative(patch: Patch, field: str, axis: int) -> Floats:
    return (patch.shifted(field, axis, 1) - patch.shifted(field, axis, -1)) / (2 * patch.dx[axis])


class GasFields(AmrLevel):
    gas: Gas

    @derived
    def pressure(self, patch: Patch) -> Floats:
        """The pressure of the mixture."""
        momentum_squared = sum(patch[name] ** 2 for name in MOMENTA[: self.dim])
        thermal = patch["eden"] - 0.5 * momentum_squared / patch["density"]
        fraction = self.gas.volume_fraction(patch["density"], patch["rho_helium"])
        return thermal / self.gas.energy_per_pressure(fraction)

    @derived
    def x_velocity(self, patch: Patch) -> Floats:
        """xmom over the density."""
        return patch["xmom"] / patch["density"]

    @derived(min_dim=2)
    def y_velocity(self, patch: Patch) -> Floats:
        """ymom over the density."""
        return patch["ymom"] / patch["density"]

    @derived(min_dim=3)
    def z_velocity(self, patch: Patch) -> Floats:
        """zmom over the density."""
        return patch["zmom"] / patch["density"]

    @derived
    def helium_fraction(self, patch: Patch) -> Floats:
        """By volume."""
        return self.gas.volume_fraction(patch["density"], patch["rho_helium"])

    @derived
    def mixing(self, patch: Patch) -> Floats:
        """The volume fraction of the scarcer gas."""
        return 0.5 - abs(patch["helium_fraction"] - 0.5)

    @derived
    def sound_speed(self, patch: Patch) -> Floats:
        """The speed of sound in the mixture."""
        gamma = self.gas.sound_gamma(patch["helium_fraction"])
        return np.sqrt(gamma * patch["pressure"] / patch["density"])

    @derived
    def mach(self, patch: Patch) -> Floats:
        """The speed over that of sound."""
        speed = np.sqrt(sum(patch[name] ** 2 for name in _VELOCITIES[: self.dim]))
        return np.divide(speed, patch["sound_speed"])

    @derived(ghosts=1, min_dim=2)
    def vorticity(self, patch: Patch) -> Floats:
        """The curl of the velocity: in 2D with its sign, in 3D its magnitude."""

        def curl(a: int, b: int) -> Floats:
            return _derivative(patch, _VELOCITIES[b], a) - _derivative(patch, _VELOCITIES[a], b)

        if self.dim == 2:
            return curl(0, 1)
        return np.sqrt(curl(0, 1) ** 2 + curl(1, 2) ** 2 + curl(2, 0) ** 2)

    @derived(ghosts=1)
    def schlieren(self, patch: Patch) -> Floats:
        """|grad ρ| / ρ."""
        squared = sum(_derivative(patch, "density", axis) ** 2 for axis in range(self.dim))
        return np.divide(np.sqrt(squared), patch["density"])
