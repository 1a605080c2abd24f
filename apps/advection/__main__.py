"""The reversing swirl of LeVeque (1996): the blob is back at time 2. python apps/advection"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import boxamr as bx


def velocity(axis: int, x: Any, t: float) -> Any:
    along, across = np.pi * x[axis], np.pi * x[1 - axis]
    return (1 - 2 * axis) * np.sin(along) ** 2 * np.sin(2 * across) * np.cos(np.pi * t / 2)


class Swirl(bx.ConservationLaw):
    state = bx.State(["phi"])

    @staticmethod
    def flux(u: Any, axis: int, x: Any, t: float) -> Any:
        return u * velocity(axis, x, t)

    @staticmethod
    def wave_speed(u: Any, axis: int, x: Any, t: float) -> Any:
        return velocity(axis, x, t)

    def init_data(self, patch: bx.Patch) -> None:
        patch["phi"] = patch["blob"]

    @bx.derived
    def blob(self, patch: bx.Patch) -> Any:
        return np.exp(-60 * ((patch.centers[0] - 0.5) ** 2 + (patch.centers[1] - 0.7) ** 2))

    def summary_data(self) -> dict[str, float]:
        return {"error_l1": self.amr.mean("error")}

    @bx.derived
    def error(self, patch: bx.Patch) -> Any:
        return abs(patch["phi"] - patch["blob"])


if __name__ == "__main__":
    sys.exit(bx.run_app(Swirl, Path(__file__).with_name("2d.inputs")))
