"""Euler's equations in 2D or 3D, written as a user would, for the benchmark of compiled laws."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

import boxamr as bx

GAMMA, AMBIENT_DENSITY, AMBIENT_PRESSURE = 1.4, 1.2e-3, 1.01325e6


def pressure(u: Any) -> Any:
    rho, *momenta, energy = u
    return (GAMMA - 1) * (energy - sum(m**2 for m in momenta) / (2 * rho))


class Euler(bx.ConservationLaw):
    """The shock bubble with one gas."""

    keys = (bx.Key("prob.perturbation", float, 0.0, "Unused."),)

    @classmethod
    def declare_states(cls, inputs: bx.Settings) -> Sequence[bx.State]:
        momenta = ("xmom", "ymom", "zmom")[: inputs.dim]
        return [bx.State(["density", *momenta, "eden"], ghosts=2, vectors=[momenta])]

    @staticmethod
    def flux(u: Any, axis: int) -> Any:
        rho, *momenta, energy = u
        p, velocity = pressure(u), momenta[axis] / rho
        carried = (m * velocity + p * (axis == n) for n, m in enumerate(momenta))
        return rho * velocity, *carried, (energy + p) * velocity

    @staticmethod
    def wave_speed(u: Any, axis: int) -> Any:
        return abs(u[1 + axis] / u[0]) + np.sqrt(GAMMA * pressure(u) / u[0])

    def init_data(self, patch: bx.Patch) -> None:
        patch.update(initial_state(*patch.centers))

    def inflow_values(self, axis: int, side: int) -> Any:
        return initial_state(22.0, *[0.0] * (self.dim - 1))


def initial_state(x: Any, *across: Any) -> dict[str, Any]:
    gas = bx.Gas()
    density, speed, shocked_pressure = gas.behind_shock(AMBIENT_DENSITY, AMBIENT_PRESSURE, 1.25)
    in_bubble = (x - 16) ** 2 + sum((y - 4.45) ** 2 for y in across) < 2.25**2
    fields = gas.conserved(
        np.where(x < 13.5, density, AMBIENT_DENSITY * np.where(in_bubble, gas.density_ratio, 1)),
        [np.where(x < 13.5, 0, -speed), *[0] * len(across)],
        np.where(x < 13.5, shocked_pressure, AMBIENT_PRESSURE),
    )
    del fields["rho_helium"]
    return fields


if __name__ == "__main__":
    sys.exit(bx.run_app(Euler))
