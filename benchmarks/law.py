"""The 3D Euler equations, written as a user would, for the benchmark of compiled laws."""

import sys
from typing import Any

import numpy as np

import boxamr as bx

GAMMA, AMBIENT_DENSITY, AMBIENT_PRESSURE = 1.4, 1.2e-3, 1.01325e6


def pressure(u: Any) -> Any:
    rho, mx, my, mz, energy = u
    return (GAMMA - 1) * (energy - (mx**2 + my**2 + mz**2) / (2 * rho))


class Euler(bx.ConservationLaw):
    """The shock bubble with one gas."""

    state = bx.State(
        ["density", "xmom", "ymom", "zmom", "eden"], vectors=[("xmom", "ymom", "zmom")]
    )
    keys = (bx.Key("prob.perturbation", float, 0.0, "Unused."),)

    @staticmethod
    def flux(u: Any, axis: int) -> Any:
        rho, mx, my, mz, energy = u
        p, velocity = pressure(u), u[1 + axis] / rho
        return (
            rho * velocity,
            mx * velocity + p * (axis == 0),
            my * velocity + p * (axis == 1),
            mz * velocity + p * (axis == 2),
            (energy + p) * velocity,
        )

    @staticmethod
    def wave_speed(u: Any, axis: int) -> Any:
        return abs(u[1 + axis] / u[0]) + np.sqrt(GAMMA * pressure(u) / u[0])

    def init_data(self, patch: bx.Patch) -> None:
        patch.update(initial_state(*patch.centers))

    def inflow_values(self, axis: int, side: int) -> Any:
        return initial_state(22.0, 0.0, 0.0)


def initial_state(x: Any, y: Any, z: Any) -> dict[str, Any]:
    gas = bx.Gas()
    density, speed, shocked_pressure = gas.behind_shock(AMBIENT_DENSITY, AMBIENT_PRESSURE, 1.25)
    in_bubble = (x - 16) ** 2 + (y - 4.45) ** 2 + (z - 4.45) ** 2 < 2.25**2
    fields = gas.conserved(
        np.where(x < 13.5, density, AMBIENT_DENSITY * np.where(in_bubble, gas.density_ratio, 1)),
        [np.where(x < 13.5, 0, -speed), 0, 0],
        np.where(x < 13.5, shocked_pressure, AMBIENT_PRESSURE),
    )
    del fields["rho_helium"]
    return fields


if __name__ == "__main__":
    sys.exit(bx.run_app(Euler))
