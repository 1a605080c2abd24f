"""Stokes flow round a re-entrant corner, from Baiges and Bayona (2017), section 6.5.

-Δu + ∇p = 0 and ∇·u = 0 on an L-shaped domain. The velocity goes as r^α and the pressure as
r^(α - 1), with α = 0.544. Both are linear in each element, so the pressure is stabilised.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from skfem import BilinearForm, Functional
from skfem.helpers import dot
from skfem.models.poisson import laplace

import boxamr as bx
from boxamr.unstructured import MAX_LEVEL, Refiner, SkfemSpace, grid_mesh, mark_largest, solve

Floats = NDArray[np.float64]
OMEGA = 1.5 * np.pi
ALPHA = 0.5444837367824639  # the least positive root of sin(αω) = α
STABILISATION = 1 / 12  # times h²
BYTES_PER_ELEMENT = 4000


def psi(angle: Floats, derivative: int) -> Floats:
    """The angular part of the stream function."""

    def wave(k: float) -> Floats:
        phase = k * angle + derivative * np.pi / 2
        return np.asarray(
            k**derivative * (np.sin(phase) * np.cos(ALPHA * OMEGA) / k - np.cos(phase))
        )

    return wave(1 + ALPHA) - wave(1 - ALPHA)


def exact(x: Floats) -> Floats:
    """Both components of the velocity, and the pressure, at x[axis, ...]."""
    radius, angle = np.hypot(*x), np.arctan2(x[1], x[0]) % (2 * np.pi)
    outward, around = radius**ALPHA * psi(angle, 1), -(1 + ALPHA) * radius**ALPHA * psi(angle, 0)
    pressure = -((1 + ALPHA) ** 2 * psi(angle, 1) + psi(angle, 3)) / (1 - ALPHA)
    pressure *= np.maximum(radius, 1e-300) ** (ALPHA - 1)
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([cosine * outward - sine * around, sine * outward + cosine * around, pressure])


def stokes_matrix(space: SkfemSpace) -> Any:
    viscous = space.assemble(laplace)
    dx = space.assemble(BilinearForm(lambda u, q, w: -u.grad[0] * q))
    dy = space.assemble(BilinearForm(lambda u, q, w: -u.grad[1] * q))
    smoothing = space.assemble(BilinearForm(lambda p, q, w: w.h**2 * dot(p.grad, q.grad)))
    return sparse.block_array(
        [[viscous, None, dx.T], [None, viscous, dy.T], [dx, dy, -STABILISATION * smoothing]]
    )


class Stokes(bx.App):
    """Singular Stokes flow in a corner, on an adaptive unstructured mesh."""

    keys = (
        bx.Key("mesh.element", str, "triangle", "the shape", choices=("triangle", "quad", "mixed")),
        bx.Key("mesh.two_to_one", bool, False, "keep neighbours within one level"),
        bx.Key(
            "mesh.refine",
            str,
            "estimate",
            "by the Zienkiewicz-Zhu estimate, or everywhere",
            choices=("estimate", "uniform"),
        ),
        bx.Key("mesh.fraction", float, 0.5, "of the squared error to refine", above=0, maximum=1),
        bx.Key("mesh.cycles", int, 40, "the most refinements", minimum=0),
        bx.Key("mesh.unknowns", int, 5000, "stop once there are this many", minimum=1),
        bx.Key(
            "mesh.balance",
            str,
            "hilbert",
            "how to partition",
            choices=("hilbert", "morton", "peano", "graph"),
        ),
        bx.Key("mesh.threshold", float, 0.1, "the imbalance that is mended", minimum=0),
        bx.Key("mesh.output", str, "solution.vtu", "a meshio file, .pvtu or none", path=True),
    )

    def run(self) -> dict[str, Any]:
        try:
            return self.compute()
        except MemoryError as error:
            raise self.inputs.error("mesh.unknowns", str(error) or "out of memory") from None

    def compute(self) -> dict[str, Any]:
        inputs = self.inputs
        grid = grid_mesh(inputs["mesh.element"], 2, lo=-1, where=lambda x, y: (x < 0) | (y > 0))
        self.refiner = refiner = Refiner(grid, two_to_one=inputs["mesh.two_to_one"], comm=self.comm)
        refiner.adapt(1)  # the first mesh has no inner node
        refiner.node_fields["velocity"] = np.zeros((refiner.mesh.n_nodes, 2))
        refiner.node_fields["pressure"] = np.zeros(refiner.mesh.n_nodes)
        history: list[dict[str, Any]] = []
        while True:
            refiner.rebalance(inputs["mesh.balance"], threshold=inputs["mesh.threshold"])
            self.check_memory(inputs["mesh.cycles"] - len(history))
            space = SkfemSpace(refiner.mesh, order=4)
            history.append(self.solve(space))
            self.say(", ".join(f"{name} {value:.6g}" for name, value in history[-1].items()))
            is_fine = history[-1]["unknowns"] >= inputs["mesh.unknowns"]
            if is_fine or len(history) > inputs["mesh.cycles"]:
                break
            if inputs["mesh.refine"] == "uniform":
                refiner.adapt(1)
            else:
                errors = space.recovery_errors(refiner.node_fields["velocity"])
                refiner.adapt(mark_largest(refiner.mesh, errors, inputs["mesh.fraction"]))
        if inputs["mesh.output"] != "none":
            refiner.write(self.output_dir / inputs["mesh.output"])
        return history[-1] | {"imbalance": refiner.imbalance(), "history": history}

    def check_memory(self, cycles_left: int) -> None:
        elements = self.refiner.mesh.n_global_elements
        if self.inputs["mesh.refine"] == "uniform":
            # It ends after the last cycle, or with an element or more for three unknowns.
            last = elements * 4 ** min(cycles_left, MAX_LEVEL)
            elements = max(elements, min(last, self.inputs["mesh.unknowns"] // 3))
        needed = BYTES_PER_ELEMENT * elements / self.comm.size
        self.comm.check_memory(f"a solve on {elements:,} elements", needed)

    def solve(self, space: SkfemSpace) -> dict[str, Any]:
        """Solve, starting from the last mesh's flow, and measure the error."""
        mesh, fields = space.mesh, self.refiner.node_fields
        flow = np.column_stack([fields["velocity"], fields["pressure"]])
        wall = mesh.boundary_nodes()
        # One value of the pressure settles its constant.
        fixed = np.column_stack([wall, wall, (mesh.points == (-1, 1)).all(axis=1)])
        flow[fixed] = exact(mesh.points.T).T[fixed]
        matrix, rhs = stokes_matrix(space), np.zeros_like(flow)
        convergence = solve(mesh, matrix, rhs, flow, fixed=fixed, definite=False, rtol=1e-8)
        fields.update(velocity=flow[:, :2], pressure=flow[:, 2])

        def moment(component: int, power: int, shift: float = 0) -> float:
            error = Functional(lambda w: (w.u - exact(np.array(w.x))[component] - shift) ** power)
            parts = space.integrals(error, u=flow[:, component])
            return float(self.comm.sum(parts[: mesh.n_owned_elements].sum()))

        is_unknown = ~fixed & ~mesh.hanging_nodes[:, None]
        return {
            "elements": mesh.n_global_elements,
            "unknowns": self.comm.sum(is_unknown[: mesh.n_owned_nodes].sum()),
            "finest_level": int(self.comm.max(mesh.levels.max(initial=0))),
            "iterations": convergence.iterations,
            "error_l2": (moment(0, 2) + moment(1, 2)) ** 0.5,
            "pressure_error_l2": moment(2, 2, shift=moment(2, 1) / moment(2, 0)) ** 0.5,
        }

    def draw(self) -> Any:
        pressure = self.refiner.node_fields["pressure"]
        self.refiner.node_fields["pressure, cut at ±10"] = np.clip(pressure, -10, 10)
        panels = ["velocity", "pressure, cut at ±10", "level"]
        return self.refiner.plot(panels + ["rank"] * (self.comm.size > 1))


if __name__ == "__main__":
    sys.exit(bx.run_app(Stokes, Path(__file__).with_name("corner.inputs")))
