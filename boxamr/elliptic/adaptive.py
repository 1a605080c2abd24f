"""The self-adaptive loop of AMR++ (Lemke, Witsch and Quinlan 1993)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

import boxamr.elliptic.memory as memory
from boxamr import checks
from boxamr.balance import DistributionMapping
from boxamr.data import Fab, MultiFab
from boxamr.elliptic.composite_grid import RATIOS, CompositeGrid
from boxamr.elliptic.operator import EllipticOperator
from boxamr.elliptic.resampling import Pull
from boxamr.elliptic.solver import EllipticSolver
from boxamr.elliptic.taps import Axis
from boxamr.gridding import GridMaker, LevelRules, Tags
from boxamr.index import BoxArray, Geometry, bounds
from boxamr.solvers.conditions import Formula
from boxamr.solvers.convergence import Convergence


class AdaptiveStep(NamedTuple):
    """One solve of `solve_adaptively`. Its grid is `solver.grid`."""

    solver: EllipticSolver
    solution: list[MultiFab]
    convergence: Convergence


def solve_adaptively(
    grid: CompositeGrid,
    operator: EllipticOperator,
    rhs: Formula,
    tag_cells: Callable[[Fab, Geometry], ArrayLike],
    *,
    max_level: int,
    ratio: int = 2,
    n_error_buf: int = 1,
    efficiency: float = 0.75,
    max_grid_size: int = 64,
    **options: Any,
) -> list[AdaptiveStep]:
    """Solve, tag the finest level, cluster the tags, add a level and solve again. Collective.

    It ends at `max_level`, or when nothing is tagged. `tag_cells(fab, geometry)` sees the solution
    with ghost cells on its faces, but not at its corners, and gives a boolean array over the valid
    cells. `options` go to each solve.
    """
    checks.integer("max_level", max_level, 0)
    if ratio not in RATIOS or not 0 <= checks.finite("efficiency", efficiency) <= 1:
        raise ValueError(
            f"ratio must be 2 or 4, and efficiency 0 to 1, not {ratio} and {efficiency}"
        )
    checks.integer("n_error_buf", n_error_buf, 0)
    checks.integer("max_grid_size", max_grid_size, ratio)
    steps: list[AdaptiveStep] = []
    solution = grid.field()
    while True:
        solver = EllipticSolver(grid, operator)
        steps.append(AdaptiveStep(solver, solution, solver.solve(rhs, solution, **options)))
        if len(solution) > max_level:
            return steps
        coarse = solver._filled(solution)[-1]  # noqa: SLF001 - only the solver knows these ghosts
        outer, inner = grid.geometries[-1], grid.geometries[-1].refine(ratio)
        added = _boxes_over_tags(
            coarse, outer, tag_cells, ratio, max_grid_size, n_error_buf, efficiency
        )
        if added is None:
            return steps
        solution = [*(data.copy() for data in solution), _interpolated(coarse, outer, added, inner)]
        grid = CompositeGrid.of(solution, [*grid.geometries, inner])


def _boxes_over_tags(
    coarse: MultiFab,
    geometry: Geometry,
    tag_cells: Callable[[Fab, Geometry], ArrayLike],
    ratio: int,
    max_grid_size: int,
    n_error_buf: int,
    efficiency: float,
) -> BoxArray | None:
    # Tags count their blocks from index 0.
    back, dim = [-n for n in geometry.domain.lo], geometry.dim
    boxes, outer = coarse.boxes.shift(back), replace(geometry, domain=geometry.domain.shift(back))
    tags = Tags(boxes, coarse.mapping)
    with coarse.comm.sharing_errors(ValueError):
        for fab in coarse:
            tags.mark(fab.index, tag_cells(fab, geometry))
    block, longest = (bounds.vector([n] * dim, unused=1) for n in (ratio, max_grid_size))
    buffer = bounds.vector([n_error_buf] * dim)
    rules = [LevelRules(g, ratio, block, longest, buffer) for g in (outer, outer.refine(ratio))]
    maker = GridMaker(rules, efficiency)
    added = maker.finer_levels(0, [tags])
    return added[0].shift(geometry.domain.refine(ratio).lo) if added else None


def _interpolated(coarse: MultiFab, outer: Geometry, boxes: BoxArray, inner: Geometry) -> MultiFab:
    mapping = DistributionMapping(boxes, "hilbert", comm=coarse.comm)
    needed = memory.solver_bytes([boxes], [mapping], has_base=False)
    coarse.comm.check_memory(f"a further level of {boxes.size:,} cells", needed)
    fine = MultiFab(boxes, mapping, coarse.names)
    rules = [Axis(inner, outer, axis).hat for axis in range(inner.dim)]
    Pull(fine.layout, coarse.layout, rules, outer.period).run(fine.buffer, coarse.buffer)
    return fine
