"""Burgers' equation by a limited second-order scheme, for the benchmark of compiled hooks."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import boxamr as bx


def monotonised_central(down: Any, up: Any) -> Any:
    size = np.minimum(2 * np.minimum(abs(down), abs(up)), abs(down + up) / 2)
    return np.where(down * up > 0, np.sign(up) * size, 0)


class Burgers(bx.MethodOfLines):
    state = bx.State(["u"], ghosts=2)
    order = 2

    def init_data(self, patch: bx.Patch) -> None:
        patch["u"] = np.exp(-20 * sum((x - 0.4) ** 2 for x in patch.centers))

    @bx.compiled
    def fluxes(self, patch: bx.Patch, time: float) -> list[Any]:
        fluxes = []
        for axis in range(self.dim):
            a, b, c, d = patch.faces("u", axis, 2)
            left = b + monotonised_central(b - a, c - b) / 2
            right = c - monotonised_central(c - b, d - c) / 2
            speed = np.maximum(abs(left), abs(right))
            fluxes.append((left**2 + right**2) / 4 - speed * (right - left) / 2)
        return fluxes

    @bx.compiled
    def fastest(self, patch: bx.Patch) -> Any:
        return abs(patch["u"]).max()

    def estimate_dt(self) -> float:
        speed: float = max(self.for_patches(self.fastest), default=0)
        return 0.8 * min(self.geometry.dx) / (self.dim * max(speed, 1e-3))

    @bx.compiled
    def tag_cells(self, patch: bx.Patch) -> Any:
        return patch["u"] > (0.2, 0.5)[self.level]


if __name__ == "__main__":
    sys.exit(bx.run_app(Burgers, Path(__file__).with_suffix(".inputs")))
