"""Krylov methods on flat arrays of the unknowns that a rank owns, for any kind of mesh."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats
from boxamr._kernels.vectors import combine
from boxamr.data.reductions import exact_dot
from boxamr.parallel import as_communicator
from boxamr.solvers.convergence import Convergence, Monitor

LinearMap = Callable[[Floats], Floats]
Dot = Callable[[Floats, Floats], float]


class _System:
    """Checks what the user's functions return, since the kernel trusts its arguments.

    They get read-only vectors: one that overwrote its argument would spoil the answer unnoticed.
    """

    def __init__(
        self,
        operator: LinearMap,
        rhs: Floats,
        solution: Floats,
        precondition: LinearMap | None,
        dot: Dot | None,
        comm: object,
    ) -> None:
        self._comm = comm = as_communicator(comm)
        with comm.sharing_errors(TypeError, ValueError):
            checks.instance("solution", solution, np.ndarray)
            if solution.dtype != np.float64 or solution.ndim != 1 or not solution.flags.carray:
                raise ValueError("solution must be a flat, contiguous, writeable float64 array")
            self._solution = solution
            self.rhs = self._checked("rhs", rhs)
        if np.may_share_memory(self.rhs, solution):
            self.rhs = self.rhs.copy()
        self._operator, self._precondition = operator, precondition
        self.is_preconditioned = precondition is not None
        self.dot = dot or partial(exact_dot, comm=comm)
        self.combine = partial(combine, threads=comm.threads)

    def _checked(self, name: str, vector: Floats) -> Floats:
        if np.shape(vector) != self._solution.shape:
            raise ValueError(
                f"{name} must have the solution's shape, {self._solution.shape}, "
                f"not {np.shape(vector)}"
            )
        if np.iscomplexobj(vector):
            raise TypeError(f"{name} must be real")
        return np.ascontiguousarray(vector, dtype=np.float64)

    def apply(self, x: Floats) -> Floats:
        return self._checked("the operator's result", self._operator(checks.read_only(x)))

    def precondition(self, residual: Floats) -> Floats:
        if self._precondition is None:
            return residual
        result = self._precondition(checks.read_only(residual))
        return self._checked("the preconditioner's result", result)

    def check_room(self, vectors: int, method: str) -> None:
        needed = vectors * self._solution.nbytes
        self._comm.check_memory(f"{vectors} more vectors for {method}", needed)

    def residual(self) -> Floats:
        return self.rhs - self.apply(self._solution)

    def norm(self, x: Floats) -> float:
        return math.sqrt(self.dot(x, x))


def conjugate_gradients(
    operator: LinearMap,
    rhs: Floats,
    solution: Floats,
    *,
    precondition: LinearMap | None = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    max_iterations: int = 1000,
    dot: Dot | None = None,
    comm: object = None,
) -> Convergence:
    """Solve operator(solution) = rhs in place, from the guess that `solution` holds. Collective.

    The operator must be definite, and it and the preconditioner nearly symmetric: this is the
    flexible method of Notay (2000). It stops when the residual's 2-norm is at most atol, or rtol
    times that of rhs, and else raises ConvergenceError. `dot` defaults to `exact_dot`.
    """
    system = _System(operator, rhs, solution, precondition, dot, comm)
    monitor = Monitor(system.norm(system.rhs), rtol, atol, max_iterations)
    system.check_room(2, "conjugate gradients")
    residual, previous = system.residual(), math.inf
    while not monitor.accepts(norm := system.norm(residual)):
        if norm >= previous:
            raise monitor.failure("round-off stops it: raise rtol, unless the operator is singular")
        _descend(system, monitor, residual, solution)
        # The updated residual drifts from the true one, which alone may end the solve.
        residual, previous = system.residual(), norm
    return monitor.convergence


def _descend(system: _System, monitor: Monitor, residual: Floats, solution: Floats) -> None:
    """The last iteration is left for the caller to record, with its true residual."""
    direction, image, curvature = np.zeros_like(solution), None, 0.0
    while True:
        if image is not None and system.is_preconditioned:
            image = image.copy()  # the preconditioner may call an operator that reuses its result
        step = system.precondition(residual)
        overlap = 0.0 if image is None else system.dot(step, image) / curvature
        system.combine(direction, -overlap, step, 1.0)
        image = system.apply(direction)
        curvature = system.dot(direction, image)
        if curvature == 0:
            raise monitor.failure("the operator is singular or indefinite")
        length = system.dot(direction, residual) / curvature
        system.combine(solution, 1.0, direction, length)
        system.combine(residual, 1.0, image, -length)
        if not monitor.expects_more(norm := system.norm(residual)):
            return
        monitor.accepts(norm)


def gmres(
    operator: LinearMap,
    rhs: Floats,
    solution: Floats,
    *,
    precondition: LinearMap | None = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    max_iterations: int = 1000,
    restart: int = 30,
    dot: Dot | None = None,
    comm: object = None,
) -> Convergence:
    """As `conjugate_gradients`, for any operator, by flexible GMRES (Saad 1993). Collective.

    It keeps two vectors per iteration, and starts afresh after `restart` iterations.
    """
    checks.integer("restart", restart, 1)
    system = _System(operator, rhs, solution, precondition, dot, comm)
    monitor = Monitor(system.norm(system.rhs), rtol, atol, max_iterations)
    residual = system.residual()
    while not monitor.accepts(system.norm(residual)):
        _gmres_cycle(system, monitor, residual, solution, restart)
        residual = system.residual()
    return monitor.convergence


def _gmres_cycle(
    system: _System, monitor: Monitor, residual: Floats, solution: Floats, restart: int
) -> None:
    """The last iteration is left for the caller to record, with its true residual."""
    basis, steps = [residual / monitor.residuals[-1]], []
    columns: list[list[float]] = []
    rotations: list[tuple[float, float]] = []
    remainder = [monitor.residuals[-1]]
    while True:
        system.check_room(2, "GMRES")
        steps.append(system.precondition(basis[-1]).copy())
        image, column = system.apply(steps[-1]).copy(), []
        for vector in basis:
            column.append(system.dot(image, vector))
            system.combine(image, 1.0, vector, -column[-1])
        for n, (cosine, sine) in enumerate(rotations):
            a, b = column[n : n + 2]
            column[n : n + 2] = cosine * a + sine * b, cosine * b - sine * a
        rest = system.norm(image)
        diagonal = math.hypot(column[-1], rest)
        if diagonal == 0:
            raise monitor.failure("the operator is singular")
        rotations.append((column[-1] / diagonal, rest / diagonal))
        columns.append([*column[:-1], diagonal])
        remainder[-1:] = remainder[-1] * rotations[-1][0], -remainder[-1] * rotations[-1][1]
        if len(steps) == restart or not monitor.expects_more(abs(remainder[-1])):
            break
        monitor.accepts(abs(remainder[-1]))
        basis.append(image / rest)
    for n in reversed(range(len(steps))):
        weight = remainder[n] / columns[n][n]
        remainder[:n] = [r - weight * c for r, c in zip(remainder[:n], columns[n], strict=False)]
        system.combine(solution, 1.0, steps[n], weight)
