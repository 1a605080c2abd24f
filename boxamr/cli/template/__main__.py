"""Burgers' equation on an adaptive mesh. Change the law here, and the run in run.inputs.

python DIRECTORY [key=value ...]
mpirun -n 2 python DIRECTORY
"""

import sys
from pathlib import Path

import numpy as np

import boxamr as bx


class Burgers(bx.ConservationLaw):
    state = bx.State(["u"])
    keys = (bx.Key("prob.width", float, 0.13, "Of the first hump.", above=0),)

    @staticmethod
    def flux(u, axis):
        return u**2 / 2

    @staticmethod
    def wave_speed(u, axis):
        return abs(u)

    def init_data(self, patch):
        distance_squared = sum((x - 0.3) ** 2 for x in patch.centers)
        patch["u"] = np.exp(-distance_squared / self.inputs["prob.width"] ** 2)


if __name__ == "__main__":
    sys.exit(bx.run_app(Burgers, Path(__file__).with_name("run.inputs")))
