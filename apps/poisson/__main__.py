"""-Δu = f in the unit cube, with u = 0 on its sides and levels over its middle.

The exact solution is s(2π) + s(4π) / 4, where s(k) = sin kx sin ky sin kz.

python apps/poisson amr.n_cell=256 256 amr.max_level=3 solver.method=afac
"""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import boxamr as bx
from boxamr.apps.sized import GridApp

Array = NDArray[np.float64]
WAVES = {2 * math.pi: 1.0, 4 * math.pi: 0.25}


def sines(k: float, amplitude: float, x: tuple[Array, ...]) -> Any:
    return math.prod((np.sin(k * along) for along in x), start=amplitude)


def exact(*x: Array) -> Any:
    return sum(sines(k, amplitude, x) for k, amplitude in WAVES.items())


def source(*x: Array) -> Any:
    return sum(sines(k, len(x) * k * k * amplitude, x) for k, amplitude in WAVES.items())


class Poisson(GridApp):
    """Poisson's equation on a static hierarchy, beside its exact solution."""

    bytes_per_cell = 42
    keys = (
        bx.Key("amr.n_cell", int, help="Cells of level 0.", count="axis", minimum=8),
        bx.Key("amr.max_level", int, 1, "Each level covers the middle half of the one below.",
               minimum=0, maximum=20),
        bx.Key("amr.ref_ratio", int, 2, "Between levels.", choices={"2": 2, "4": 4}),
        bx.Key("amr.max_grid_size", int, 64, "The longest side of a box.", minimum=4),
        bx.Key("amr.plot_file", str, "", "The name of a plotfile to write.", path=True),
        bx.Key("amr.separate_ranks", bool, False, "Give each level ranks of its own."),
        *bx.EllipticSolver.keys,
    )  # fmt: skip

    def compute(self) -> dict[str, Any]:
        inputs, ratio = self.inputs, self.inputs["amr.ref_ratio"]
        boxes = [bx.Box.from_shape(inputs["amr.n_cell"])]
        self.check_memory(boxes[0].size)
        for _ in range(inputs["amr.max_level"]):
            self.size_key = "amr.max_level"
            boxes.append(boxes[-1].grow([-(n // 4) for n in boxes[-1].shape]).refine(ratio))
            self.check_memory(sum(box.size for box in boxes))
        self.size_key = "amr.max_grid_size" if inputs["amr.max_grid_size"] < 16 else "amr.n_cell"
        self.grid = grid = bx.CompositeGrid(
            bx.Geometry(boxes[0]),
            boxes[1:],
            ratio,
            max_grid_size=inputs["amr.max_grid_size"],
            separate_ranks=inputs["amr.separate_ranks"],
            comm=self.comm,
        )
        solver, u = bx.EllipticSolver(grid), grid.field()
        convergence = solver.solve(source, u, **inputs.section("solver"))
        del solver
        error = grid.field(exact)
        for difference, found in zip(error, u, strict=True):
            difference -= found
        return self.report(u, error) | {
            "iterations": convergence.iterations,
            "convergence_factor": convergence.factor,
            "residuals": convergence.residuals,
        }

    def draw(self) -> Any:
        return self.grid.plot(self.fields, boxes=True, position=0.3, colormap="RdBu_r")


if __name__ == "__main__":
    sys.exit(bx.run_app(Poisson, Path(__file__).with_name("3d.inputs")))
