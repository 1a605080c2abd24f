"""Poisson's equation on a tree."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import boxamr.tree.threaded.arguments as arguments
from boxamr import checks
from boxamr._kernels import Floats
from boxamr.data.reductions import exact_sum
from boxamr.elliptic.operator import EllipticOperator, Sides, conditions
from boxamr.parallel import check_agreed
from boxamr.solvers.conditions import Condition, Dirichlet
from boxamr.solvers.convergence import Convergence, Monitor
from boxamr.solvers.krylov import conjugate_gradients
from boxamr.solvers.solvability import warn_if_unbalanced
from boxamr.tree.threaded.arguments import MISTAKES
from boxamr.tree.threaded.bpx import Bpx
from boxamr.tree.threaded.domain import root_cell
from boxamr.tree.threaded.laplacian import Laplacian
from boxamr.tree.threaded.mesh import Mesh
from boxamr.tree.threaded.tree import Tree, Values, leaf_numbers

_GROUNDED = Dirichlet()
# Those of conjugate gradients, with the guess, the right-hand side and the operator's result.
_VECTORS = 6


class TreePoisson:
    """Solves -Δu = rhs on the leaves of a tree, to second order, and follows the tree's changes.

    `boundary` is as for `EllipticOperator`: one `Dirichlet` or `Neumann` for all sides that are
    not periodic, or an entry per axis, which is a condition, a pair for the low and the high side,
    or None if the axis is periodic. Creating a solver is collective.
    """

    def __init__(
        self, tree: Tree, *, boundary: Condition | Sequence[Condition | Sides] = _GROUNDED
    ) -> None:
        checks.instance("tree", tree, Tree)
        self._root = root_cell(tree.dim, tree.lo, tree.hi, tree.periodic)
        with tree.comm.sharing_errors(*MISTAKES):
            by_axis = conditions(EllipticOperator(boundary=boundary), self._root)
        self._tree = tree
        self._faces = [side for sides in by_axis for side in sides or (None, None)]
        kinds = [type(side).__name__ for side in self._faces]
        check_agreed("kinds of boundary", kinds, tree.comm)
        self._check_memory()
        self._set_up()

    def _check_memory(self) -> None:
        tree = self._tree
        tree.comm.check_memory(f"a solve on {tree.n_leaves:,} leaves", 8 * _VECTORS * len(tree))

    @property
    def _mesh(self) -> Mesh:
        return self._tree._mesh  # noqa: SLF001 - the kernels follow links that users never see

    def _set_up(self) -> None:
        self._laplacian = Laplacian(self._mesh, self._faces)
        self._bpx = Bpx(self._laplacian)

    def _boundary_inflows(self) -> Floats:
        if self._laplacian.mesh is not self._mesh:
            self._set_up()
        return self._laplacian.boundary_inflows()

    def apply(self, values: Values) -> Floats:
        """The discrete -Δ of a field or an array, with the boundary values. Collective."""
        u = leaf_numbers(self._tree, "values", values)
        inflows = self._boundary_inflows()
        return (self._laplacian.apply(u, np.empty_like(u)) - inflows) / self._tree.volumes

    def solve(
        self,
        rhs: Values,
        solution: str | Floats,
        *,
        method: str = "bpx",
        rtol: float = 1e-10,
        atol: float = 0.0,
        max_iterations: int = 1000,
    ) -> Convergence:
        """Solve by conjugate gradients, with BPX or, if `method` is "cg", without. Collective.

        `solution` is an array or a field's name. It holds the first guess and receives the result;
        a missing field is created. The tolerances apply to the 2-norm of the residuals' integrals
        over the leaves. A ConvergenceError leaves `solution` as it was.

        Without a Dirichlet side the solution has mean 0, and the constant that makes the problem
        solvable is taken from `rhs`, with a SolverWarning if it exceeds 0.1% of the sources.
        """
        tree = self._tree
        limits: dict[str, Any] = {"rtol": rtol, "atol": atol, "max_iterations": max_iterations}
        self._check_memory()
        with tree.comm.sharing_errors(*MISTAKES):
            u = self._first_guess(solution)
            if method not in ("bpx", "cg"):
                raise ValueError(f"unknown method {method!r}: choose from bpx, cg")
            Monitor(1, **limits)
        name = solution if isinstance(solution, str) else None
        check_agreed("solution and options", (name, *limits.values(), method), tree.comm)
        sources = leaf_numbers(tree, "rhs", rhs, finite=True) * tree.volumes
        target = self._boundary_inflows()
        is_singular = not self._laplacian.is_dirichlet.any()
        if is_singular:
            self._make_solvable(sources, target)
        else:
            target += sources
        del sources
        operator = partial(self._laplacian.apply, result=np.empty_like(u))
        bpx = self._bpx if method == "bpx" else None
        convergence = conjugate_gradients(
            operator, target, u, precondition=bpx, comm=tree.comm, **limits
        )
        if is_singular:
            u -= tree.integral(u) / self._root.cell_volume
        if isinstance(solution, str):
            tree[solution] = u
        else:
            solution[:] = u
        return convergence

    def _first_guess(self, solution: str | Floats) -> Floats:
        tree = self._tree
        if isinstance(solution, str):
            arguments.check_field_name(solution)
            solution = tree[solution] if solution in tree else np.zeros(len(tree))
        if not isinstance(solution, np.ndarray) or solution.dtype != np.float64:
            raise TypeError("solution must be a field's name or a float64 array")
        if solution.shape != (len(tree),) or not solution.flags.writeable:
            raise ValueError(f"solution must be writeable, with one value per leaf: {len(tree)}")
        return arguments.finite_numbers("solution", solution, len(tree)).copy()

    def _make_solvable(self, sources: Floats, inflows: Floats) -> None:
        """Add the sources to the inflows, less the constant that leaves a sum of 0."""
        tree, volume = self._tree, self._root.cell_volume
        size = exact_sum(abs(sources), tree.comm) + exact_sum(abs(inflows), tree.comm)
        inflows += sources
        mismatch = exact_sum(inflows, tree.comm)
        warn_if_unbalanced(mismatch / volume, size / volume)
        inflows -= mismatch / volume * tree.volumes
        # The round-off of that step matters if it removed nearly everything.
        inflows -= exact_sum(inflows, tree.comm) / volume * tree.volumes
