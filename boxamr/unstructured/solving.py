"""Solves in parallel a system that each rank assembled on its flat mesh."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from boxamr import checks
from boxamr._kernels import Floats, Mask
from boxamr.errors import TooLargeError
from boxamr.parallel import check_agreed
from boxamr.solvers.convergence import Convergence
from boxamr.solvers.krylov import LinearMap, conjugate_gradients, gmres
from boxamr.unstructured.flat_mesh import FlatMesh

_RESTART = 50


def solve(
    mesh: FlatMesh,
    matrix: Any,
    rhs: ArrayLike,
    solution: Floats,
    *,
    fixed: ArrayLike | None = None,
    definite: bool = True,
    preconditioner: Callable[[sparse.csr_array], LinearMap] | None = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    max_iterations: int = 2000,
) -> Convergence:
    """Solve for solution[node] or solution[node, component] in place, ghosts included. Collective.

    `matrix` and `rhs` are assembled over all of this rank's elements, ghosts too, with no regard
    to hanging nodes. For several components, `matrix` has a block for each pair of them, as from
    scipy.sparse.block_array. `solution` holds the first guess, and the values to keep where the
    mask `fixed` is set; a hanging node always follows its constraint. A symmetric, `definite`
    system is solved by conjugate gradients and any other by GMRES.

    `preconditioner` takes this rank's diagonal block and returns a function that
    applies an approximate inverse; the default is a sparse factorisation.
    """
    comm, count = mesh.comm, mesh.n_nodes
    with comm.sharing_errors(TypeError, ValueError):
        stiffness, load, is_fixed = _checked(count, matrix, rhs, solution, fixed)
    limits: dict[str, Any] = {"rtol": rtol, "atol": atol, "max_iterations": max_iterations}
    check_agreed("options", (solution.shape[1:], definite, *limits.values()), comm)
    # The rows of the unknowns, and their diagonal block, are two more matrices.
    comm.check_memory(f"a solve on {mesh.n_global_elements:,} elements", 2 * stiffness.data.nbytes)
    components = solution.shape[1] if solution.ndim == 2 else 1
    is_unknown = ~is_fixed & np.tile(~mesh.hanging_nodes, components)
    is_unknown.reshape(components, count)[:, mesh.n_owned_nodes :] = False
    unknowns = np.flatnonzero(is_unknown)
    spread = sparse.block_diag([mesh.constraints] * components, format="csr")
    collect = sparse.csr_array(spread[:, unknowns].T)
    rows = collect @ stiffness @ spread

    values = solution.T.flatten()
    guess = values[unknowns]
    values[unknowns] = 0
    mesh.exchange(values.reshape(components, count).T)
    work = np.zeros_like(values)
    halo = mesh._halo  # noqa: SLF001 - exchange's checks would cost each iteration a collective

    def operator(x: Floats) -> Floats:
        work[unknowns] = x
        halo.update(work.reshape(components, count).T)
        return np.asarray(rows @ work)

    with comm.sharing_errors(Exception):
        prepare = preconditioner or partial(_factorised, definite=definite)
        inverse = prepare(_narrowed(rows[:, unknowns])) if len(unknowns) else np.copy
    method = conjugate_gradients if definite else partial(gmres, restart=_RESTART)
    target = collect @ load - rows @ values
    convergence = method(operator, target, guess, precondition=inverse, comm=comm, **limits)
    values[unknowns] = guess
    mesh.exchange(values.reshape(components, count).T)
    solution[...] = (spread @ values).reshape(solution.T.shape).T
    return convergence


def _checked(
    count: int, matrix: Any, rhs: ArrayLike, solution: Floats, fixed: ArrayLike | None
) -> tuple[sparse.csr_array, Floats, Mask]:
    checks.instance("solution", solution, np.ndarray)
    if solution.dtype != np.float64 or solution.ndim > 2 or solution.shape[:1] != (count,):
        raise ValueError(f"solution must be a float64 array with a row for each of {count} nodes")
    if not solution.flags.writeable:
        raise ValueError("solution must be writeable")
    stiffness, load = sparse.csr_array(matrix), np.asarray(rhs)
    mask = np.zeros(solution.shape, dtype=bool) if fixed is None else np.asarray(fixed)
    if stiffness.shape != (solution.size, solution.size):
        raise ValueError(f"matrix must have shape {(solution.size,) * 2}, not {stiffness.shape}")
    if load.shape != solution.shape:
        raise ValueError(f"rhs must have the solution's shape, {solution.shape}, not {load.shape}")
    if mask.shape != solution.shape or mask.dtype != bool:
        raise ValueError(f"fixed must be a boolean array of the solution's shape, {solution.shape}")
    for name, values in (("matrix", stiffness.data), ("rhs", load), ("solution", solution)):
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise ValueError(f"{name} must hold finite real numbers")
    return stiffness, load.T.ravel(), mask.T.ravel()


def _narrowed(block: sparse.csr_array) -> sparse.csr_array:
    """With the 32-bit indices that SuperLU and PyAMG need."""
    block.sum_duplicates()
    if block.nnz >= 2**31:
        return block
    entries = block.data, block.indices.astype(np.int32), block.indptr.astype(np.int32)
    return sparse.csr_array(entries, shape=block.shape)


def _factorised(block: sparse.csr_array, definite: bool) -> LinearMap:
    symmetric = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    try:
        inverse: LinearMap = splu(block.tocsc(), **(symmetric if definite else {})).solve
    except (RuntimeError, MemoryError) as error:
        # SuperLU reports some failed allocations as a RuntimeError.
        if "singular" not in str(error):
            raise TooLargeError(
                f"the factors of a block of {block.shape[0]:,} unknowns do not fit in memory: "
                "give a preconditioner, or use more ranks"
            ) from error
        raise ValueError(
            "a rank's block of the matrix is singular: fix more values, or give a preconditioner"
        ) from None
    return inverse
