import numpy as np
import pytest

import boxamr as bx
from boxamr._kernels.processor import instruction_sets
from boxamr.elliptic.composite_operator import CompositeOperator
from support.elliptic import geometry, rough
from support.ranks import on_ranks


def one(*x):
    return 1 + 0 * x[0]


def swept(rhs, over_relaxation):
    """Two red-black sweeps from zero for u - Δu = rhs, on unit cells, with u = 0 on the walls."""
    u, indices = np.zeros_like(rhs), np.indices(rhs.shape)
    walls = sum(1 * (i == 0) + (i == n - 1) for i, n in zip(indices, rhs.shape, strict=True))
    diagonal, inside = 1 + 2 * rhs.ndim + walls, (slice(1, -1),) * rhs.ndim
    for colour in (0, 1, 0, 1):
        padded = np.pad(u, 1)
        around = sum(np.roll(padded, s, axis)[inside] for axis in range(u.ndim) for s in (-1, 1))
        change = over_relaxation * ((rhs + around) / diagonal - u)
        u = np.where(indices.sum(axis=0) % 2 == colour, u + change, u)
    return u


@pytest.mark.parametrize("a", [1, one])
@pytest.mark.parametrize(
    ("shape", "over_relaxation"),
    [((37,), 0.85), ((2, 5), 1.1), ((27, 6), 1.1), ((3, 4, 5), 1.18), ((22, 19, 4), 1.18)],
)
def test_relaxation_is_red_black(shape, over_relaxation, a):
    grid = bx.CompositeGrid(geometry(*shape, hi=shape), max_grid_size=16)
    (level,) = CompositeOperator(grid, bx.EllipticOperator(a)).levels
    level.cells[...] = rhs = np.random.default_rng(1).normal(size=shape)
    level.correction[:] = 1e9
    level.relax(2, from_zero=True)
    level.residual[:] = level.correction
    assert np.allclose(level.cells.gather()[..., 0], swept(rhs, over_relaxation), 0, 1e-14)


@pytest.mark.parametrize("shape", [(70_001,), (1100, 70), (50, 70, 70)])
def test_a_function_fills_a_box_of_several_slabs(shape):
    grid = bx.CompositeGrid(geometry(*shape, hi=shape), max_grid_size=10**5)
    (found,) = grid.field(lambda *x: x[0] + 1000 * x[-1])
    centers = np.indices(shape) + 0.5
    assert np.array_equal(found.gather()[..., 0], centers[0] + 1000 * centers[-1])


def solves(threads, max_grid_size):
    """On grids that are large enough to be shared among threads."""
    found, comm = [], bx.world().with_threads(threads)
    for shape in ((44, 40, 36), (300, 204)):
        fine = bx.Box.from_shape(shape).grow([-(n // 4) for n in shape]).refine(2)
        grid = bx.CompositeGrid(geometry(*shape), [fine], max_grid_size=max_grid_size, comm=comm)
        for b in (1, lambda *x: 1 + x[0]):
            solver = bx.EllipticSolver(grid, bx.EllipticOperator(b=b))
            for method in ("fac", "bpx"):
                u = grid.field()
                found.append(solver.solve(rough, u, method=method, rtol=0.3).residuals)
                found += [data.checksum() for data in u]
    return found


@pytest.fixture(scope="module")
def expected():
    return solves(1, 512)


@pytest.mark.parametrize("name", instruction_sets())
def test_the_bits_depend_on_neither_threads_nor_the_instruction_set(expected, name):
    env = {"BOXAMR_SIMD": name, "OMP_WAIT_POLICY": "passive"}
    assert on_ranks(0, solves, 3, 16, env=env) == [expected]
