"""Two shear layers roll up, from smooth data like those of Lecoanet et al. (2016).

python apps/kelvin_helmholtz
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import boxamr as bx

LAYERS = (0.25, 0.75)


class KelvinHelmholtz(bx.GasLevel):
    """Two shear layers roll up. The gas between them is dyed."""

    scalars = ("dye",)
    keys = (
        bx.Key("prob.contrast", float, 2.0, "The density between the layers; 1 outside.", above=0),
        bx.Key("prob.thickness", float, 0.02, "Of a layer.", above=0),
        bx.Key("prob.amplitude", float, 0.01, "Of the disturbance in the velocity."),
    )

    def init_data(self, patch: bx.Patch) -> None:
        x, y = patch.centers[:2]
        low, high = ((y - layer) / self.inputs["prob.thickness"] for layer in LAYERS)
        inside = (np.tanh(low) - np.tanh(high)) / 2
        envelope = np.exp(-((low / 4) ** 2)) + np.exp(-((high / 4) ** 2))
        velocity = [inside - 0.5, self.inputs["prob.amplitude"] * np.sin(4 * np.pi * x) * envelope]
        density = 1 + (self.inputs["prob.contrast"] - 1) * inside
        patch.update(self.flow(density, velocity, 2.5, dye=inside))

    @bx.derived
    @bx.compiled
    def dye(self, patch: bx.Patch) -> NDArray[np.float64]:
        return patch["rho_dye"] / patch["density"]


if __name__ == "__main__":
    sys.exit(bx.run_app(KelvinHelmholtz, Path(__file__).with_name("2d.inputs")))
