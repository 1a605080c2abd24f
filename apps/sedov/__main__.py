"""The blast wave of a point explosion at the origin (Sedov 1959), in 2D, r-z or 3D.

python apps/sedov [apps/sedov/rz.inputs]
"""

import math
import sys
from pathlib import Path

import numpy as np

import boxamr as bx


class Sedov(bx.GasLevel):
    """The blast wave of a point explosion in gas of unit density."""

    keys = (
        bx.Key("prob.energy", float, 1.0, "Of the whole blast, mirror images included.", above=0),
        bx.Key("prob.width", float, 0.01, "Of the Gaussian that holds it at first.", above=0),
        bx.Key("prob.pressure", float, 1e-6, "Of the gas around.", above=0),
    )

    def init_data(self, patch: bx.Patch) -> None:
        width, dim = self.inputs["prob.width"], 3 if self.geometry.axisymmetric else self.dim
        shape = np.exp(-sum(x**2 for x in patch.centers) / width**2)
        patch.update(self.flow(1.0, [], self.inputs["prob.pressure"]))
        patch["eden"] += self.inputs["prob.energy"] * shape / (width * math.sqrt(math.pi)) ** dim


if __name__ == "__main__":
    sys.exit(bx.run_app(Sedov, Path(__file__).with_name("2d.inputs")))
