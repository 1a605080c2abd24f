"""Solves an elliptic equation on a composite grid."""

import math
from collections.abc import Callable, Sequence

import numpy as np

import boxamr.elliptic.derivatives as derivatives
import boxamr.elliptic.memory as memory
from boxamr import checks
from boxamr._kernels import Floats
from boxamr._kernels.vectors import combine
from boxamr.data import MultiFab
from boxamr.data.uncovered import Quadrature
from boxamr.elliptic.composite_grid import CompositeGrid
from boxamr.elliptic.composite_operator import CompositeOperator
from boxamr.elliptic.cycles import CYCLES, Cycles
from boxamr.elliptic.operator import EllipticOperator, Values
from boxamr.elliptic.sampling import check_fits, per_level, sample
from boxamr.elliptic.unknowns import Unknowns
from boxamr.inputs import Key
from boxamr.solvers.convergence import Convergence, Monitor
from boxamr.solvers.krylov import conjugate_gradients, gmres
from boxamr.solvers.solvability import warn_if_unbalanced

METHODS = ("multigrid", "fac", "afac", "bpx", "gmres")
_DIVERGED = 1e8  # times the first residual


class EllipticSolver:
    """Solves operator(u) = rhs on a grid, any number of times. All of it is collective.

    The coefficients and boundary values are read now. A field is a MultiFab per level, with one
    component. Results have the same bits on any ranks and threads, and for any cut into boxes.
    An app that declares `keys` can pass `**inputs.section("solver")` to `solve`.
    """

    keys = (
        Key("solver.method", str, "fac", "How to solve.", choices=METHODS),
        Key("solver.cycle", str, "full", "The multigrid cycle on level 0.", choices=CYCLES),
        Key("solver.sweeps", int, 2, "Relaxations before and after a coarser grid.", minimum=1),
        Key("solver.rtol", float, 1e-10, "The residual to reach, over a zero guess's.", minimum=0),
        Key("solver.atol", float, 0.0, "A residual that is small enough anyway.", minimum=0),
        Key("solver.max_iterations", int, 200, "The solve fails after these.", minimum=0),
    )

    def __init__(self, grid: CompositeGrid, operator: EllipticOperator | None = None) -> None:
        operator = operator or EllipticOperator()
        checks.instance("grid", grid, CompositeGrid)
        checks.instance("operator", operator, EllipticOperator)
        needed = memory.solver_bytes(grid.boxes, grid.mappings)
        grid.comm.check_memory(f"a solver for {grid.cells:,} cells", needed)
        self._grid, self._operator = grid, CompositeOperator(grid, operator)
        self._u, self._rhs = ([level.cells.like() for level in self._operator.levels] for _ in "uf")
        self._quadrature = Quadrature(self._u, grid.geometries)
        self._volume = grid.geometries[0].cell_volume * grid.geometries[0].domain.size
        self._residuals = [level.residual for level in self._operator.levels]
        self._corrections = [level.correction for level in self._operator.levels]
        self._removed_mean = 0.0

    @property
    def grid(self) -> CompositeGrid:
        """The levels that the solver was made for."""
        return self._grid

    @property
    def is_singular(self) -> bool:
        """Whether adding a constant leaves a solution one: a is zero, and no side is Dirichlet."""
        return self._operator.is_singular

    @property
    def removed_mean(self) -> float:
        """The constant that the last solve of a singular problem took from the right-hand side."""
        return self._removed_mean

    def solve(
        self,
        rhs: Values,
        solution: MultiFab | Sequence[MultiFab],
        *,
        method: str = "fac",
        cycle: str = "full",
        sweeps: int = 2,
        rtol: float = 1e-10,
        atol: float = 0.0,
        max_iterations: int = 200,
    ) -> Convergence:
        """Replace the guess in `solution`; covered cells get the mean over them. Collective.

        `method` is "fac" (or "multigrid"), "afac", "bpx" (conjugate gradients, or GMRES if there
        is a flow), or "gmres" (around FAC, for hard problems). `cycle` is "v", "w" or "full".
        It stops when the residual's L2 norm is at most atol, or rtol times that of a zero guess.
        Otherwise it raises ConvergenceError, and leaves `solution` as it was.
        """
        for name, value, choices in (("method", method, METHODS), ("cycle", cycle, CYCLES)):
            if value not in choices:
                raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
        cycles = Cycles(self._operator, checks.integer("sweeps", sweeps, 1), cycle)
        targets = per_level("solution", solution, len(self._u))
        for target, own in zip(targets, self._u, strict=True):
            check_fits("solution", target, own)
            own.fill(0)
        self._load("rhs", rhs, self._rhs)
        self._removed_mean = 0.0
        norm = self._update_residual()
        size = self._quadrature.integral(self._residuals, power=1) if self.is_singular else 0.0
        # What remains of a constant right-hand side is round-off, which sets no scale.
        scale = math.hypot(norm, self._removed_mean * self._volume**0.5)
        monitor = Monitor(scale, rtol, atol, max_iterations)
        if scale > 0 and any(isinstance(t, MultiFab) and t.norm(math.inf) != 0 for t in targets):
            self._load("the guess in solution", solution, self._u)
            norm = self._update_residual()
        while not monitor.accepts(norm):
            if norm > _DIVERGED * monitor.residuals[0]:
                raise monitor.failure('these cycles diverge for this operator: use method="gmres"')
            self._improve(method, cycles, monitor)
            norm = self._update_residual()
        if self.is_singular:
            self._settle_constant(size)
        for target, own in zip(targets, self._u, strict=True):
            assert isinstance(target, MultiFab)
            target.copy_from(own)
        return monitor.convergence

    def residual(self, u: Values, rhs: Values = 0.0) -> list[MultiFab]:
        """A new field of rhs - operator(u), with means in the covered cells. Collective."""
        self._operator.find_residual(self._load("u", u, self._u), self._load("rhs", rhs, self._rhs))
        for link in reversed(self._operator.refinements):
            link.average(link.coarse.residual, link.fine.residual)
        return self._grid.field([level.cells for level in self._operator.levels], name="residual")

    def fluxes(self, u: Values) -> list[list[MultiFab]]:
        """New MultiFabs [level][axis] of -b grad u + v u on the faces. Collective.

        A coarse face under fine ones has their mean, so that what leaves one cell enters the next.
        """
        found = derivatives.fluxes(self._operator, self._load("u", u, self._u))
        return [[self._on_grid(level, data) for data in faces] for level, faces in enumerate(found)]

    def gradient(self, u: Values) -> list[MultiFab]:
        """A new MultiFab per level of grad u in the cells, with components x, y, z. Collective."""
        found = derivatives.gradient(self._operator, self._load("u", u, self._u))
        return [self._on_grid(level, data) for level, data in enumerate(found)]

    def _filled(self, u: Values) -> list[MultiFab]:
        """The solver's own copy of u, with the ghost cells that the operator sees on faces."""
        self._operator.complete(self._load("u", u, self._u))
        return self._u

    def _on_grid(self, level: int, data: MultiFab) -> MultiFab:
        """A copy on the grid's boxes, which the solver's own may have joined."""
        layout = self._grid.boxes[level], self._grid.mappings[level]
        copy = MultiFab(*layout, data.names, centering=data.centering)
        copy.copy_from(data)
        return copy

    def _load(self, name: str, values: Values, into: Sequence[MultiFab]) -> list[Floats]:
        levels = zip(per_level(name, values, len(into)), self._grid.geometries, into, strict=True)
        return [sample(name, *level).buffer for level in levels]

    def _remove_mean(self, buffers: Sequence[Floats]) -> float:
        mean = self._quadrature.integral(buffers) / self._volume
        for buffer in buffers:
            buffer -= mean
        return mean

    def _update_residual(self) -> float:
        self._operator.find_residual([u.buffer for u in self._u], [f.buffer for f in self._rhs])
        if self.is_singular:
            self._removed_mean = self._remove_mean(self._residuals)
        return math.sqrt(self._quadrature.integral(self._residuals, power=2))

    def _improve(self, method: str, cycles: Cycles, monitor: Monitor) -> None:
        if method == "bpx":
            krylov = gmres if self._operator.has_flow else conjugate_gradients
            self._accelerate(krylov, cycles.bpx, monitor)
        elif method == "gmres":
            self._accelerate(gmres, cycles.fac, monitor)
        elif method == "afac":
            cycles.afac()
        else:
            cycles.fac()
        for u, correction in zip(self._u, self._corrections, strict=True):
            combine(u.buffer, 1.0, correction, 1.0, self._grid.comm.threads)

    def _accelerate(
        self, krylov: Callable[..., Convergence], cycle: Callable[[], None], monitor: Monitor
    ) -> None:
        """Find the whole correction by a Krylov method, preconditioned by the cycle."""
        unknowns = Unknowns(self._quadrature, self._grid.comm)

        def apply(x: Floats) -> Floats:
            unknowns.unpack(self._corrections, -x)
            self._operator.find_residual(self._corrections, None)
            if self.is_singular:
                self._remove_mean(self._residuals)
            return unknowns.pack(self._residuals)

        def precondition(residual: Floats) -> Floats:
            unknowns.unpack(self._residuals, residual)
            cycle()
            return unknowns.pack(self._corrections)

        residual = unknowns.pack(self._residuals)
        correction = np.zeros_like(residual)
        with monitor.delegating() as limits:
            inner = krylov(
                apply, residual, correction, precondition=precondition, dot=unknowns.dot,
                comm=self._grid.comm, **limits,
            )  # fmt: skip
        monitor.residuals += inner.residuals[1:-1]
        unknowns.unpack(self._corrections, correction)

    def _settle_constant(self, size: float) -> None:
        self._remove_mean([u.buffer for u in self._u])
        warn_if_unbalanced(self._removed_mean, size / self._volume)
