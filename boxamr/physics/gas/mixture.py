"""A mixture of two gamma-law gases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats

MOMENTA = ("xmom", "ymom", "zmom")


@dataclass(frozen=True)
class Gas:
    """Two gases at one temperature, mixed by the rules of Rendleman et al. (2000).

    They are called air and helium, whatever they are. `density_ratio` is helium's density over
    air's at equal pressure and temperature. With f the volume fraction of helium,

        1 / (Γe - 1) = f / (γ_helium - 1) + (1 - f) / (γ_air - 1),   p = (Γe - 1) ρ e
        1 / Γc       = f / γ_helium + (1 - f) / γ_air,               c² = Γc p / ρ
    """

    gamma_air: float = 1.4
    gamma_helium: float = 1.667
    density_ratio: float = 0.139

    def __post_init__(self) -> None:
        for name, floor in (("gamma_air", 1), ("gamma_helium", 1), ("density_ratio", 0)):
            if checks.finite(name, getattr(self, name)) <= floor:
                raise ValueError(f"{name} must be above {floor}, not {getattr(self, name)}")

    def volume_fraction(self, density: ArrayLike, helium_density: ArrayLike) -> Floats:
        """The share of the volume that the helium fills."""
        helium = np.divide(helium_density, self.density_ratio)
        fraction: Floats = np.divide(helium, np.subtract(density, helium_density) + helium)
        return fraction

    def energy_per_pressure(self, fraction: Floats) -> Floats:
        """1 / (Γe - 1) at a volume fraction of helium."""
        return fraction / (self.gamma_helium - 1) + (1 - fraction) / (self.gamma_air - 1)

    def sound_gamma(self, fraction: Floats) -> Floats:
        """Γc at a volume fraction of helium."""
        return 1 / (fraction / self.gamma_helium + (1 - fraction) / self.gamma_air)

    def conserved(
        self,
        density: ArrayLike,
        velocity: Sequence[ArrayLike],
        pressure: ArrayLike,
        helium_density: ArrayLike = 0.0,
    ) -> dict[str, Floats]:
        """The conserved fields by name, with a momentum for each component of the velocity."""
        rho, helium = np.multiply(density, 1.0), np.multiply(helium_density, 1.0)
        thermal = np.multiply(pressure, self.energy_per_pressure(self.volume_fraction(rho, helium)))
        return {
            "density": rho,
            **{name: np.multiply(rho, u) for name, u in zip(MOMENTA, velocity, strict=False)},
            "eden": thermal + 0.5 * rho * sum(np.square(u) for u in velocity),
            "rho_helium": helium,
        }

    def behind_shock(
        self, density: float, pressure: float, mach: float
    ) -> tuple[float, float, float]:
        """The density, speed and pressure behind a shock of that Mach number in air at rest."""
        if mach < 1:
            raise ValueError(f"a shock's Mach number is at least 1, not {mach}")
        gamma = self.gamma_air
        compression = (gamma + 1) * mach**2 / ((gamma - 1) * mach**2 + 2)
        shock_speed = mach * (gamma * pressure / density) ** 0.5
        jump = 1 + 2 * gamma / (gamma + 1) * (mach**2 - 1)
        return density * compression, shock_speed * (1 - 1 / compression), pressure * jump
