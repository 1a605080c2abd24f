"""u_t = D Δu for a spreading Gaussian, with steps far beyond the explicit limit.

After each coarse step, one solve over all levels advances them together by the Crank-Nicolson
scheme. Physics with fluxes of its own would apply those in `advance`.
"""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import boxamr as bx

BYTES_PER_CELL = 80


class Diffusion(bx.AmrLevel):
    """Implicit diffusion of a Gaussian, beside its exact solution."""

    state = bx.State(["u"], ghosts=1)
    keys = (
        bx.Key("prob.diffusivity", float, 1e-3, "D.", above=0),
        bx.Key("prob.width", float, 0.03, "The Gaussian's first standard deviation.", above=0),
        bx.Key("prob.dt", float, 0.05, "The coarse time step.", above=0),
        *bx.EllipticSolver.keys,
    )

    def __init__(self, amr: bx.Amr, level: int) -> None:
        super().__init__(amr, level)
        if level == 0:
            # boxamr foresees the memory of the state, but the solver needs several times more.
            cells, comm = self.geometry.domain.size, amr.comm
            try:
                comm.check_memory(f"{cells:,} cells", BYTES_PER_CELL * cells / comm.size)
            except MemoryError as error:
                raise self.inputs.error("amr.n_cell", str(error)) from None

    @bx.derived
    def exact(self, patch: bx.Patch) -> Any:
        first = self.inputs["prob.width"] ** 2
        variance = first + 2 * self.inputs["prob.diffusivity"] * self.time
        squares = sum((x - 0.5) ** 2 for x in patch.centers)
        return (first / variance) ** (self.dim / 2) * np.exp(-squares / (2 * variance))

    @bx.derived
    def error(self, patch: bx.Patch) -> Any:
        return abs(patch["u"] - patch["exact"])

    def init_data(self, patch: bx.Patch) -> None:
        patch["u"] = patch["exact"]

    def estimate_dt(self) -> float:
        return float(self.inputs["prob.dt"]) if self.level == 0 else math.inf

    def advance(self, time: float, dt: float) -> None:
        self.last_dt = dt

    def post_step(self) -> None:
        if self.level > 0:
            return
        try:
            self.diffuse()
        except MemoryError as error:
            key = "amr.max_level" if len(self.amr.levels) > 1 else "amr.n_cell"
            raise self.inputs.error(key, str(error) or "out of memory") from None

    def diffuse(self) -> None:
        u = [level.new for level in self.amr.levels]
        grid = bx.CompositeGrid.of(u, [level.geometry for level in self.amr.levels])
        b = self.inputs["prob.diffusivity"] * self.last_dt / 2
        solver = bx.EllipticSolver(grid, bx.EllipticOperator(1, b, boundary=bx.Neumann()))
        halfway = grid.field(u)
        solver.solve(u, halfway, **self.inputs.section("solver"))
        for data, middle in zip(u, halfway, strict=True):
            data[...] = 2 * middle - data

    def summary_data(self) -> dict[str, float]:
        return {"error_l1": self.amr.mean("error")}


if __name__ == "__main__":
    sys.exit(bx.run_app(Diffusion, Path(__file__).with_name("2d.inputs")))
