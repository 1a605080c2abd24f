"""A Riemann problem, beside its exact solution. The default is that of Sod (1978).

python apps/shock_tube prob.left=1 0 1000 prob.right=1 0 0.01 stop_time=0.012
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import boxamr as bx


class ShockTube(bx.GasLevel):
    """A Riemann problem, beside its exact solution."""

    keys = (
        bx.Key("prob.left", float, (1, 0, 1), "Density, velocity and pressure.", count="any"),
        bx.Key("prob.right", float, (0.125, 0, 0.1), "The same on the right.", count="any"),
        bx.Key("prob.interface", float, 0.5, "Where the two meet."),
        bx.Key("prob.axis", int, 0, "The axis along the tube.", minimum=0, maximum=2),
    )

    def setup(self) -> None:
        self.axis, states = self.inputs["prob.axis"], ("prob.left", "prob.right")
        if self.axis >= self.dim:
            raise self.inputs.error("prob.axis", f"there is no such axis in {self.dim}D")
        for key in states:
            if len(self.inputs[key]) != 3 or min(self.inputs[key][::2]) <= 0:
                raise self.inputs.error(key, "give a density, a velocity and a pressure above 0")
        left, right = (self.inputs[key] for key in states)
        self.problem = bx.RiemannProblem(left, right, self.gas.gamma_air)

    def exact(self, patch: bx.Patch) -> NDArray[np.float64]:
        x = patch.centers[self.axis] - self.inputs["prob.interface"]
        return self.problem.sample(x / self.time if self.time else np.copysign(np.inf, x))

    def init_data(self, patch: bx.Patch) -> None:
        density, velocity, pressure = self.exact(patch)
        patch.update(self.flow(density, [0] * self.axis + [velocity], pressure))

    @bx.derived
    def exact_density(self, patch: bx.Patch) -> NDArray[np.float64]:
        return np.asarray(self.exact(patch)[0])

    @bx.derived
    def density_error(self, patch: bx.Patch) -> NDArray[np.float64]:
        return abs(patch["density"] - patch["exact_density"])

    def summary_data(self) -> dict[str, float]:
        return {"error_l1": self.amr.mean("density_error")}


if __name__ == "__main__":
    sys.exit(bx.run_app(ShockTube, Path(__file__).with_name("sod.inputs")))
