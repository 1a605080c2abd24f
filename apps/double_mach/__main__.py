"""A Mach 10 shock meets a wall at 60 degrees, as in Woodward and Colella (1984).

python apps/double_mach
"""

import math
import sys
from pathlib import Path

import numpy as np

import boxamr as bx

DENSITY, PRESSURE, MACH = 1.4, 1.0, 10.0
NORMAL = (math.sin(math.pi / 3), -math.cos(math.pi / 3))
WEDGE_TIP = 1 / 6


class DoubleMach(bx.GasLevel):
    """The double Mach reflection of a strong shock."""

    def undisturbed(self, patch: bx.Patch, time: float) -> dict[str, np.typing.NDArray[np.float64]]:
        """The incident shock alone."""
        x, y = patch.centers
        travelled = MACH * math.sqrt(self.gas.gamma_air * PRESSURE / DENSITY) * time
        distance = (x - WEDGE_TIP) * NORMAL[0] + y * NORMAL[1] - travelled
        behind = np.clip(0.5 - distance / patch.dx[0], 0, 1)
        density, speed, pressure = self.gas.behind_shock(DENSITY, PRESSURE, MACH)
        shocked = self.flow(density, [speed * n for n in NORMAL], pressure)
        ambient = self.flow(DENSITY, [], PRESSURE)
        return {field: behind * shocked[field] + (1 - behind) * ambient[field] for field in shocked}

    def init_data(self, patch: bx.Patch) -> None:
        patch.update(self.undisturbed(patch, 0))

    @bx.compiled
    def boundary_values(self, patch: bx.Patch, axis: int, side: int, time: float) -> None:
        if (axis, side) != (0, 1):
            is_wall = ((axis, side) == (1, 0)) & (patch.centers[0] > WEDGE_TIP)
            for field, values in self.undisturbed(patch, time).items():
                patch[field] = np.where(is_wall, patch[field], values)


if __name__ == "__main__":
    sys.exit(bx.run_app(DoubleMach, Path(__file__).with_name("2d.inputs")))
