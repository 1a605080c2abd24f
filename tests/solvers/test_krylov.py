import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import boxamr as bx
from support.ranks import on_ranks

METHODS = [bx.conjugate_gradients, bx.gmres]


def system(size=60, skew=0.0):
    random = np.random.default_rng(1)
    square = random.normal(size=(size, size))
    matrix = square @ square.T + np.diag(np.geomspace(1, 1e4, size)) + skew * (square - square.T)
    return matrix, random.normal(size=size)


@pytest.mark.parametrize("method", METHODS)
def test_the_solution_is_that_of_elimination(method):
    matrix, rhs = system(skew=20 * (method is bx.gmres))
    counts = []
    for precondition in (None, lambda r: r / matrix.diagonal()):
        x = np.zeros(len(rhs))
        result = method(matrix.dot, rhs, x, precondition=precondition, rtol=1e-12)
        np.testing.assert_allclose(x, np.linalg.solve(matrix, rhs), atol=1e-11)
        assert result.residuals[-1] <= 1e-12 * result.residuals[0] < result.residuals[-2]
        assert result.factor**result.iterations == pytest.approx(
            result.residuals[-1] / np.linalg.norm(rhs)
        )
        counts.append(result.iterations)
    assert counts[1] < counts[0]
    assert method(matrix.dot, rhs, x, rtol=1e-9).iterations == 0


@pytest.mark.parametrize("method", METHODS)
def test_failure_comes_with_the_history(method):
    matrix, rhs = system()
    with pytest.raises(bx.ConvergenceError, match="in 3 iterations") as caught:
        method(matrix.dot, rhs, 0 * rhs, max_iterations=3)
    assert len(pickle.loads(pickle.dumps(caught.value)).residuals) == 4
    with pytest.raises(bx.ConvergenceError, match="NaN"):
        method(lambda x: x * np.nan, rhs, 0 * rhs)
    with pytest.raises(bx.ConvergenceError, match="singular"):
        method(lambda x: 0 * x, rhs, 0 * rhs)
    with pytest.raises(ValueError, match="the operator's result must have"):
        method(lambda x: x[1:], rhs, 0 * rhs)


@pytest.mark.parametrize("method", METHODS)
def test_no_aliasing_spoils_the_answer(method):
    scales, x = np.arange(1.0, 4), np.ones(3)
    with pytest.raises(ValueError, match="read-only"):
        method(scales.__mul__, np.ones(3), 0 * x, precondition=lambda r: np.divide(r, 2, out=r))
    with pytest.raises(TypeError, match="rhs must be real"):
        method(scales.__mul__, 1j * x, 0 * x)
    method(scales.__mul__, x, x, precondition=lambda r: r)
    np.testing.assert_allclose(x, 1 / scales)


@pytest.mark.parametrize("method", METHODS)
def test_only_the_true_residual_ends_a_solve(method):
    matrix, rhs = system()
    with pytest.raises(bx.ConvergenceError):
        method(matrix.dot, rhs, 0 * rhs, rtol=1e-20)
    x = 0 * rhs
    assert method(matrix.dot, rhs, x).residuals[-1] == pytest.approx(
        np.linalg.norm(rhs - matrix @ x)
    )


def test_sums_are_rounded_once():
    a, b = np.random.default_rng(2).normal(size=(2, 999)) * np.geomspace(1e-20, 1e20, 999)
    assert bx.exact_dot(a, b) == math.fsum(a * b)


@pytest.mark.parametrize("scale", [5e-324, 1e-310, 3e-308, 1.0, 1e304])
def test_sums_are_exact_at_the_ends_of_the_range_and_past_a_full_bin(scale):
    values = np.random.default_rng(3).uniform(-1, 3, 9000) * scale
    assert bx.exact_sum(values) == math.fsum(values)
    largest = np.full(5000, np.finfo(float).max)
    assert bx.exact_sum([*largest, scale, *-largest]) == scale
    assert bx.exact_sum([1e30, 0.1, -1e30]) == float(Fraction(0.1))


def solve_in_pieces():
    comm, (matrix, rhs) = bx.world(), system()
    mine = np.array_split(np.arange(len(rhs)), [7, 7][: comm.size - 1])[comm.rank]

    def operator(x):
        whole = np.concatenate(comm.allgather(x))
        return np.array([math.fsum(row * whole) for row in matrix[mine]])

    solutions = np.zeros((2, len(mine)))
    for method, x in zip(METHODS, solutions, strict=True):
        method(operator, rhs[mine], x, rtol=1e-4)
    parcels = comm.alltoall({rank: np.arange(rank) + comm.rank for rank in range(1, comm.size)})
    assert {rank: list(parcel) for rank, parcel in parcels.items()} == {
        rank: list(range(rank, rank + comm.rank)) for rank in range(comm.size) if comm.rank
    }
    assert (comm.sum(2**62), comm.sum(0.5)) == (comm.size * 2**62, comm.size / 2)
    return np.hstack(comm.allgather(solutions))


def test_the_bits_do_not_depend_on_the_partition():
    np.testing.assert_array_equal(on_ranks(3, solve_in_pieces)[0], solve_in_pieces())
