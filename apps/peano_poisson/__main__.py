"""-Δu = f on a cube, a sphere or a star, with u = sin πx sin πy sin πz. python apps/peano_poisson

The exact solution is also the Dirichlet data, at the vertices outside the domain.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import boxamr as bx
from boxamr.tree import Spacetree


def sphere(*x: Any) -> Any:
    return sum((each - 0.5) ** 2 for each in x) < 0.45**2


def star(x: Any, y: Any, z: Any = 0.5) -> Any:
    """Five arms round the z axis. It is off centre, so that halves of the curve differ in work."""
    x, y, z = x - 0.42, y - 0.46, z - 0.5
    flat = x**2 + y**2
    full = flat + z**2
    return np.sqrt(full) * full < 0.27 * full + 0.16 * flat * np.cos(5 * np.arctan2(y, x))


DOMAINS = {"cube": None, "sphere": sphere, "star": star}
BYTES_TO_WRITE = {2: 300, 3: 600}  # for each unknown, by dimension


def exact(*x: Any) -> Any:
    return np.prod(np.sin(np.pi * np.array(x)), axis=0)


def rhs(*x: Any) -> Any:
    return len(x) * np.pi**2 * exact(*x)


class PeanoPoisson(bx.App):
    """A Dirichlet problem on a Peano spacetree."""

    dim = 3
    keys = (
        bx.Key("prob.domain", str, "cube", "The domain.", choices=tuple(DOMAINS)),
        bx.Key("tree.level", int, 3, "The domain's level, of 3**level cells a side.", minimum=1),
        bx.Key("tree.boundary_levels", int, 0, "Further levels along the boundary.", minimum=0),
        bx.Key(
            "tree.balance", str, "work", "What the ranks share evenly.", choices=("work", "length")
        ),
        bx.Key("tree.write_vtk", bool, True, "Whether to write solution.vtkhdf."),
        bx.Key("solver.rtol", float, 1e-8, "By how much the residual must fall.", above=0),
        bx.Key("solver.max_iterations", int, 1000, "When to give up.", minimum=0),
        bx.Key("solver.damping", float, None, "Iterate without conjugate gradients.", above=0),
    )

    def run(self) -> dict[str, Any]:
        inputs = self.inputs
        if self.dim == 1:
            raise inputs.error("geometry.dims", "a spacetree has 2 or 3 dimensions")
        try:
            self.tree = Spacetree(
                self.dim,
                inputs["tree.level"],
                inside=DOMAINS[inputs["prob.domain"]],
                boundary_level=inputs["tree.level"] + inputs["tree.boundary_levels"],
                strategy=inputs["tree.balance"],
                comm=self.comm,
            )
        except (ValueError, MemoryError) as error:
            key = "tree.boundary_levels" if "boundary_level" in str(error) else "tree.level"
            raise inputs.error(key, str(error) or "out of memory") from None
        if inputs["tree.write_vtk"]:
            self.check_room_to_write()
        convergence = self.tree.solve(rhs, boundary=bx.Dirichlet(exact), **inputs.section("solver"))
        if inputs["tree.write_vtk"]:
            self.tree.write_vtk(self.output_dir / "solution.vtkhdf")
        return {
            "unknowns": self.tree.unknowns,
            "iterations": convergence.iterations,
            "convergence_factor": convergence.factor,
            "error_max": self.tree.max_error(exact),
            "ranks": self.comm.size,
            "shared_vertices": self.comm.allgather(self.tree.shared_vertices),
        }

    def check_room_to_write(self) -> None:
        """The file takes far more memory than the solve, which need not be waited for."""
        unknowns = self.tree.unknowns
        needed = BYTES_TO_WRITE[self.dim] * unknowns / self.comm.size
        try:
            self.comm.check_memory(f"writing {unknowns:,} unknowns", needed)
        except MemoryError as error:
            message = f"{error}: switch this off, or lower tree.level"
            raise self.inputs.error("tree.write_vtk", message) from None

    def draw(self) -> Any:
        return self.tree.plot(["rank" if self.comm.size > 1 else "level", "u"])


if __name__ == "__main__":
    sys.exit(bx.run_app(PeanoPoisson, Path(__file__).with_name("cube.inputs")))
