import numpy as np
import pytest

import boxamr as bx
from verification.shocks import (
    TORO,
    blast,
    exact_radius,
    rays,
    relative_error,
    shock_radii,
    shock_tube,
    toro,
)

SOLVERS = pytest.mark.parametrize("riemann", ["hllc", "two_shock"])


@pytest.mark.parametrize(("left", "right", "time", "star"), TORO)
def test_the_exact_solver_gives_toros_table(left, right, time, star):
    problem = bx.RiemannProblem(left, right)
    densities = problem.sample(problem.star_velocity + np.array([-1e-9, 1e-9]))[0]
    found = (problem.star_pressure, problem.star_velocity, *densities)
    assert found == pytest.approx(star, rel=1e-5, abs=1e-5)


def test_the_exact_solver_conserves_through_fans_and_a_vacuum():
    speeds = np.linspace(-10, 10, 200001)
    density = bx.RiemannProblem((1, -5, 0.4), (0.5, 6, 0.4)).sample(speeds)[0]
    assert density.min() == 0
    assert np.trapezoid(density, speeds) == pytest.approx(10 * 1.5 - 5 - 0.5 * 6, rel=1e-6)


@SOLVERS
def test_sod_is_accurate_and_the_same_along_every_axis(riemann):
    profiles = []
    for dim, axis in [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)]:
        # The other axes are periodic, and narrower than the layer of ghost cells.
        cells, periodic = np.ones(dim, dtype=int), np.arange(dim) != axis
        cells[axis] = 200
        inputs = {"amr.n_cell": cells, "geometry.is_periodic": periodic, "prob.axis": axis}
        amr = shock_tube(inputs | {"hydro.riemann": riemann})
        assert amr.summary()["error_l1"] <= 2.5e-3
        profiles.append(amr.dataset().read_level("density").ravel().tolist())
    assert profiles == [profiles[0]] * 6


@SOLVERS
@pytest.mark.parametrize(("number", "limit"), list(enumerate([0.005, 0.01, 0.07, 0.07, 0.02])))
def test_toros_problems_converge(number, limit, riemann):
    coarse, fine = (relative_error(toro(number, riemann, cells)) for cells in (200, 800))
    assert coarse < limit
    assert fine < 0.6 * coarse


def test_a_refined_shock_tube_is_nearly_as_good_as_a_fine_one():
    adaptive, fine = shock_tube({"amr.max_level": 2}), shock_tube({"amr.n_cell": 800})
    assert relative_error(adaptive) < 1.5 * relative_error(fine)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("2d", {"amr.n_cell": (32, 32), "prob.width": 0.02}),
        ("rz", {"amr.n_cell": (40, 40), "prob.width": 0.025}),
        ("3d", {"amr.n_cell": (40, 40, 40), "amr.max_level": 1, "prob.width": 0.05}),
    ],
)
def test_the_sedov_radius(name, changes):
    amr = blast(name, changes)
    assert shock_radii(amr, rays(amr.dim)).mean() == pytest.approx(exact_radius(amr), rel=0.02)
