"""-ε Δu + u_x + u_y = f in the unit square, refined where the error is made.

This is the problem of Lemke, Witsch and Quinlan (1993). Its solution has a layer of width ε at
x = 1, and a steep hill at (0, 1).

python apps/boundary_layer prob.threshold=0.01 solver.method=afac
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


def hill(x: Array, y: Array) -> Array:
    return 0.5 * np.exp(-100 * (x**2 + (y - 1) ** 2))


class BoundaryLayer(GridApp):
    """Convection and diffusion with a boundary layer, solved self-adaptively."""

    bytes_per_cell = 140
    keys = (
        bx.Key("amr.n_cell", int, 32, "Cells of level 0.", count="axis", minimum=4),
        bx.Key("amr.max_level", int, 5, "The most levels to add.", minimum=0, maximum=25),
        bx.Key("amr.max_grid_size", int, 128, "The longest side of a box.", minimum=2),
        bx.Key("amr.grid_eff", float, 0.75, "The least share of tagged cells in a box.",
               minimum=0, maximum=1),
        bx.Key("amr.plot_file", str, "", "The name of a plotfile to write.", path=True),
        bx.Key("prob.epsilon", float, 1e-5, "The diffusion.", above=0),
        bx.Key("prob.viscosity", float, 3.0, "β of the artificial viscosity; 1 is upwind.",
               minimum=1),
        bx.Key("prob.threshold", float, 0.02, "η: h times the leading truncation error at which "
               "a cell is refined.", above=0),
        *bx.EllipticSolver.keys,
    )  # fmt: skip

    def exact(self, x: Array, y: Array) -> Array:
        epsilon = self.inputs["prob.epsilon"]
        layer = (np.exp((x - 1) / epsilon) - math.exp(-1 / epsilon)) / -math.expm1(-1 / epsilon)
        return np.asarray(layer + hill(x, y))

    def source(self, x: Array, y: Array) -> Array:
        """The layer solves the equation without one."""
        laplacian = 40000 * (x**2 + (y - 1) ** 2) - 400
        epsilon = self.inputs["prob.epsilon"]
        return np.asarray((-epsilon * laplacian - 200 * (x + y - 1)) * hill(x, y))

    def operator(self) -> bx.EllipticOperator:
        return bx.EllipticOperator(
            b=self.inputs["prob.epsilon"],
            v=(1, 1),
            boundary=bx.Dirichlet(self.exact),
            viscosity=self.inputs["prob.viscosity"],
        )

    def tag_cells(self, fab: bx.Fab, geometry: bx.Geometry) -> NDArray[np.bool_]:
        """The artificial viscosity's term is about β h (|u_xx| + |u_yy|)."""
        u = fab.array[..., 0]
        bends = abs(np.diff(u[:, 1:-1], 2, axis=0)) + abs(np.diff(u[1:-1], 2, axis=1))
        return np.asarray(self.inputs["prob.viscosity"] * bends > self.inputs["prob.threshold"])

    def compute(self) -> dict[str, Any]:
        inputs = self.inputs
        if self.dim != 2:
            raise inputs.error("amr.n_cell", "this problem has 2 dimensions")
        geometry = bx.Geometry(bx.Box.from_shape(inputs["amr.n_cell"]))
        self.check_memory(geometry.domain.size)
        longest = inputs["amr.max_grid_size"]
        grid = bx.CompositeGrid(geometry, max_grid_size=longest, comm=self.comm)
        if inputs["amr.max_level"]:
            self.size_key = "amr.max_level"
        steps = bx.solve_adaptively(
            grid,
            self.operator(),
            self.source,
            self.tag_cells,
            max_level=inputs["amr.max_level"],
            efficiency=inputs["amr.grid_eff"],
            max_grid_size=longest,
            **inputs.section("solver"),
        )
        for solver, u, convergence in steps:
            self.grid = grid = solver.grid
            error = [found - true for found, true in zip(u, grid.field(self.exact), strict=True)]
            self.say(
                f"level {len(u) - 1}: {grid.cells:,} cells, L1 error {grid.norm(error, 1):.5f}, "
                f"{convergence.iterations} iterations"
            )
        return self.report(u, error) | {
            "cells": grid.cells,
            "boxes": sum(map(len, grid.boxes)),
            "iterations": convergence.iterations,
            "convergence_factor": convergence.factor,
        }

    def draw(self) -> Any:
        return self.grid.plot({"u": self.fields["u"]}, boxes=True, colormap="Greys")


if __name__ == "__main__":
    sys.exit(bx.run_app(BoundaryLayer, Path(__file__).with_name("2d.inputs")))
