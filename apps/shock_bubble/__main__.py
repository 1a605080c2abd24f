"""A shock in air hits a bubble of helium, as in Rendleman et al. (2000). Units are cgs.

    mpirun -n 4 python apps/shock_bubble [INPUTS] [key=value ...]

The shock moves along +x, or along +z in r-z. The frame is that of the shocked air, so the bubble
stays in view.
"""

import itertools
import math
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

import boxamr as bx

AMBIENT_DENSITY = 1.2e-3
AMBIENT_PRESSURE = 1.01325e6
NOISE_MODES = 16
NOISE_WAVELENGTHS = (0.25, 2.0)
SAMPLES_PER_AXIS = 4


class ShockBubble(bx.GasLevel):
    """A shock in air hits a bubble of helium."""

    # fmt: off
    keys = (
        bx.Key("prob.mach", float, 1.25, "The shock's Mach number.", minimum=1),
        bx.Key("prob.shock_x", float, 13.5, "Where the shock starts."),
        bx.Key("prob.center", float, (16.0, 4.45, 4.45), "The bubble's centre.", count="axis"),
        bx.Key("prob.radius", float, 2.25, "The bubble's radius; 0 means no bubble.", minimum=0),
        bx.Key("prob.perturbation", float, 1e-3, "The largest relative noise in the density.",
               minimum=0, maximum=0.5),
        bx.Key("prob.seed", int, 0, "The seed of that noise.", minimum=0),
    )
    # fmt: on

    def setup(self) -> None:
        self.tube = 1 if self.geometry.axisymmetric else 0
        self.shocked_density, speed, self.shocked_pressure = self.gas.behind_shock(
            AMBIENT_DENSITY, AMBIENT_PRESSURE, self.inputs["prob.mach"]
        )
        self.ambient_velocity = [0.0] * self.tube + [-speed]

    def init_data(self, patch: bx.Patch) -> None:
        # Cells that the shock or the bubble's edge cuts get their share of each side.
        past_shock = patch.centers[self.tube] - self.inputs["prob.shock_x"]
        behind = np.clip(0.5 - past_shock / patch.dx[self.tube], 0, 1)
        fraction, noise = self.bubble_fraction(patch), self.noise(patch)
        helium = fraction * self.gas.density_ratio
        shocked, ambient = (
            self.flow(air * (1 - fraction + helium), velocity, pressure, air * helium)
            for air, velocity, pressure in (
                (noise * self.shocked_density, [], self.shocked_pressure),
                (noise * AMBIENT_DENSITY, self.ambient_velocity, AMBIENT_PRESSURE),
            )
        )
        patch.update({f: behind * shocked[f] + (1 - behind) * ambient[f] for f in shocked})

    def bubble_fraction(self, patch: bx.Patch) -> NDArray[np.float64]:
        """The part of each cell that lies in the bubble."""
        radius = self.inputs["prob.radius"]
        offsets = [x - c for x, c in zip(patch.centers, self.inputs["prob.center"], strict=True)]
        if any(abs(x).min() > radius + dx for x, dx in zip(offsets, patch.dx, strict=True)):
            return np.zeros(())
        distance = np.sqrt(sum(offset**2 for offset in offsets))
        fraction = np.where(distance < radius, 1.0, 0.0)
        cut = abs(distance - radius) < math.hypot(*patch.dx) / 2
        steps = (np.arange(SAMPLES_PER_AXIS) + 0.5) / SAMPLES_PER_AXIS - 0.5
        samples = np.array(list(itertools.product(steps, repeat=self.dim))) * patch.dx
        squares = sum((x[cut][:, None] + samples[:, n]) ** 2 for n, x in enumerate(offsets))
        fraction[cut] = np.mean(squares < radius**2, axis=1)
        return fraction

    def noise(self, patch: bx.Patch) -> NDArray[np.float64]:
        """A factor near 1 that depends on position alone: waves of random phase and amplitude."""
        if self.inputs["prob.perturbation"] == 0:
            return np.ones(())
        factor = np.ones(patch.shape)
        random = np.random.default_rng(self.inputs["prob.seed"])
        amplitudes = random.random(NOISE_MODES)
        lines = self.geometry.centers(patch.box)
        for amplitude in amplitudes * self.inputs["prob.perturbation"] / amplitudes.sum():
            numbers = 2 * math.pi / random.uniform(*NOISE_WAVELENGTHS, 3)
            phases = random.uniform(0, 2 * math.pi, 3)
            waves = [np.cos(k * x + p) for x, k, p in zip(lines, numbers, phases, strict=False)]
            factor += math.prod(np.meshgrid(*waves, indexing="ij", sparse=True), start=amplitude)
        return factor

    def inflow_values(self, axis: int, side: int) -> Mapping[str, ArrayLike]:
        if (axis, side) == (self.tube, 0):
            return self.flow(self.shocked_density, [], self.shocked_pressure)
        return self.flow(AMBIENT_DENSITY, self.ambient_velocity, AMBIENT_PRESSURE)


if __name__ == "__main__":
    sys.exit(bx.run_app(ShockBubble, Path(__file__).with_name("3d.inputs")))
