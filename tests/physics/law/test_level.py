import math

import numpy as np
import pytest
from scipy import special

import boxamr as bx
from boxamr.apps.advection.__main__ import Swirl
from boxamr.apps.shallow_water.__main__ import DamBreak, stoker
from support import APPS
from support.problems import ADVECTION, fingerprint, regions
from support.ranks import on_ranks

NUMPY = {"hydro.compile": "off"}


def pressure(u):
    return 0.4 * (u[4] - (u[1] ** 2 + u[2] ** 2 + u[3] ** 2) / (2 * u[0]))


class Euler(bx.ConservationLaw):
    state = bx.State(["rho", "mx", "my", "mz", "energy"], vectors=[("mx", "my", "mz")])

    def flux(u, axis):  # noqa: N805
        p, v = pressure(u), u[1 + axis] / u[0]
        x, y, z = u[1] * v + p * (axis == 0), u[2] * v + p * (axis == 1), u[3] * v + p * (axis == 2)
        return u[0] * v, x, y, z, (u[4] + p) * v

    def wave_speed(u, axis):  # noqa: N805
        return abs(u[1 + axis] / u[0]) + np.sqrt(1.4 * pressure(u) / u[0])

    def init_data(self, patch):
        is_left = sum(patch.centers) < 0.5
        patch["rho"], patch["energy"] = np.where(is_left, 1, 0.125), np.where(is_left, 2.5, 0.25)

    def tag_cells(self, patch):
        return abs(patch.shifted("rho", 0, 1) - patch["rho"]) > 0.1


def test_sod_against_the_exact_solution():
    amr = bx.Amr(Euler, NUMPY | {"amr.n_cell": 200, "geometry.prob_hi": 1, "stop_time": 0.2})
    amr.run()
    (x,) = amr.levels[0].geometry.centers()
    exact = bx.RiemannProblem((1, 0, 1), (0.125, 0, 0.1)).sample((x - 0.5) / 0.2)[0]
    assert abs(amr.dataset().read_level("rho") - exact).mean() < 4.5e-3


def closed_box(changes):
    inputs = {
        "amr.n_cell": (12, 9, 10),
        "amr.max_level": 1,
        "amr.blocking_factor": 2,
        "max_step": 5,
    }
    inputs |= {"geometry.prob_hi": (1, 1, 1), "hydro.lo_bc": [4] * 3, "hydro.hi_bc": [4] * 3}
    amr = bx.Amr(Euler, inputs | changes)
    before = amr.integral("energy")
    amr.run()
    assert amr.integral("energy") == pytest.approx(before, rel=1e-13, abs=0)
    return fingerprint(amr)


def test_compiled_or_not_the_bits_are_the_same_on_any_ranks_and_threads():
    expected = closed_box(NUMPY)
    assert closed_box({"hydro.compile": "on"}) == expected
    assert closed_box({"hydro.compile": "on", "amr.threads": 2, "amr.max_grid_size": 6}) == expected
    assert on_ranks(3, closed_box, NUMPY | {"amr.max_grid_size": 8}) == [expected] * 3


def swirl(cells, changes):
    inputs = {"amr.n_cell": (cells, cells), "amr.max_level": 1, "amr.max_dt": 0.9 / cells}
    return bx.Amr(Swirl, APPS / "advection/2d.inputs", inputs | changes).run()


def test_the_swirl_comes_back_at_second_order():
    coarse, fine = (swirl(cells, {"hydro.compile": "on"}) for cells in (32, 64))
    assert fine["error_l1"] < 6e-4
    assert math.log2(coarse["error_l1"] / fine["error_l1"]) >= 1.9
    assert swirl(32, NUMPY)["error_l1"] == pytest.approx(coarse["error_l1"], rel=1e-9)


def test_stokers_solution_keeps_its_water():
    speeds = np.linspace(-10, 10, 400001)
    assert np.trapezoid(stoker(speeds, 2, 0.5, 9.81), speeds) == pytest.approx(25, rel=1e-5)


def test_the_dam_break_converges_to_stokers_solution():
    def error(changes):
        return bx.Amr(DamBreak, APPS / "shallow_water/straight.inputs", changes).run()["error_l1"]

    adaptive = error({"hydro.compile": "on"})
    assert adaptive == error(NUMPY)
    assert adaptive < min(2e-3, 0.4 * error(NUMPY | {"amr.max_level": 0}))


class Fading(bx.ConservationLaw):
    """u = exp(-3 t^2) (2 + sin 2 pi (x + y - 2 t)), and v = 0."""

    state = bx.State(["u", "v"])
    rate = 6

    @staticmethod
    def flux(u, axis):
        return u[0], 0

    @staticmethod
    def wave_speed(u):
        return 1

    @staticmethod
    def source_term(u, t, rate):
        return -rate * t * u[0], 0

    def init_data(self, patch):
        patch["u"] = 2 + np.sin(2 * np.pi * sum(patch.centers))

    @bx.derived
    def error(self, patch):
        wave = np.sin(2 * np.pi * (sum(patch.centers) - 2 * self.time))
        return abs(patch["u"] - np.exp(-3 * self.time**2) * (2 + wave))


@pytest.mark.parametrize("compile_it", ["on", "off"])
def test_a_source_term_is_second_order(compile_it):
    def error(cells):
        inputs = {"amr.n_cell": (cells, cells), "amr.max_level": 1, "hydro.compile": compile_it}
        amr = bx.Amr(
            Fading, ADVECTION | regions(((0.25, 0.25), (0.75, 0.5))) | inputs, ["stop_time=0.3"]
        )
        amr.run()
        return amr.mean("error")

    assert math.log2(error(32) / error(64)) >= 1.9


def variant(inputs=(), **members):
    return bx.Amr(type("Variant", (Fading,), members), ADVECTION | {"max_step": 1}, inputs).run()


def flux_in_place(u, axis):
    a, b = u
    b *= 0
    b += a
    b[b > 99] = 0
    a *= 0
    return b, a


def source_in_place(u, t, rate):
    a, _ = u
    a *= -rate * t
    return a, 0


@pytest.mark.parametrize("mode", ["on", "off"])
@pytest.mark.parametrize(
    "members",
    [
        {"flux": flux_in_place, "source_term": source_in_place},
        {"flux": lambda u: np.stack([u[0], 0 * u[1]])},
        {"flux": lambda u: {"v": 0, "u": u[0]}},
        {"flux": lambda u, axis, wind: (wind[axis] * u[0], 0), "wind": (1, 1.0)},
        {"flux": lambda u, axis, wind: ((2 * wind)[axis] * u[0], 0), "wind": np.full(2, 0.5)},
        {"flux": lambda u, one=1, *, carried: (one * u[carried], 0), "carried": 0},
        {"source_term": lambda u, time, rate=1: (-rate * time * u[0], 0)},
    ],
)
def test_a_law_may_be_written_in_many_ways(members, mode):
    small = {"amr.n_cell": (8, 8), "amr.max_level": 0, "hydro.compile": mode}
    assert variant(small, **members)["checksum"] == variant(small | NUMPY)["checksum"]


def untraceable_flux(u, axis):
    return tuple(special.erf(part) for part in u)


def test_what_cannot_be_traced_runs_on_numpy_with_one_warning():
    with pytest.warns(bx.InputWarning, match=r"test_level.py, line \d+") as caught:
        summary = variant(flux=untraceable_flux)
    assert len(caught) == 1
    assert summary["checksum"] == variant(NUMPY, flux=untraceable_flux)["checksum"]


def test_what_cannot_be_traced_is_an_error_if_compiling_is_demanded():
    with pytest.raises(bx.BoxamrError, match=r"special.erf"):
        variant({"hydro.compile": "on"}, flux=untraceable_flux)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"flux": None}, r"must define flux\(u, axis\)"),
        ({"flux": lambda self, u, axis: u}, "a plain function"),
        ({"flux": lambda u, speed: u}, "the argument speed of flux"),
        ({"flux": lambda u: (1, 2, 3)}, "must return 2 values"),
        ({"flux": lambda u: None}, "must return 2 values"),
        ({"wave_speed": lambda u: u}, "must return one value"),
        ({"source_term": lambda u: {"u": 1}}, "must return 2 values"),
        ({"source": lambda u: u}, "is called source_term"),
        ({"wave_speed": lambda u: max(u[0], 1)}, "without if, min or max"),
        ({"state": bx.State("u"), "flux": lambda u: u[0]}, "the only field, not a tuple"),
    ],
)
def test_mistakes_in_a_law_are_explained(members, message):
    with pytest.raises((TypeError, ValueError, IndexError), match=message):
        variant(**members)


class Layered(bx.ConservationLaw):
    state = bx.State(["h", "q"], vectors=[["q"]])

    @staticmethod
    def flux(u, x):
        return u[1], (1 + x[0]) * u[0] * STIFFNESS

    @staticmethod
    def wave_speed(u, x):
        return np.sqrt((1 + x[0]) * STIFFNESS)

    def init_data(self, patch):
        patch["h"] = 1 + patch.centers[0]


STIFFNESS = 1.0
WALLED = {
    "amr.n_cell": 32,
    "geometry.prob_hi": 1,
    "hydro.lo_bc": 4,
    "hydro.hi_bc": 4,
    "stop_time": 1,
}


def test_a_flux_that_depends_on_position_does_not_leak_through_walls():
    assert bx.Amr(Layered, WALLED | NUMPY).run()["integrals"]["h"] == pytest.approx(1.5, rel=1e-13)


def test_each_run_compiles_the_present_values_of_globals(monkeypatch):
    for stiffness in (1.0, 4.0):
        monkeypatch.setitem(globals(), "STIFFNESS", stiffness)
        compiled, plain = (
            bx.Amr(Layered, WALLED, {"hydro.compile": c}).run() for c in ("on", "off")
        )
        assert compiled["checksum"] == plain["checksum"]


def overlong_steps():
    inputs = NUMPY | {
        "amr.fixed_dt": 0.3,
        "amr.max_level": 0,
        "amr.max_grid_size": 16,
        "max_step": 2,
    }
    amr = bx.Amr(DamBreak, APPS / "shallow_water/straight.inputs", inputs)
    return amr.run()["retries"], fingerprint(amr)


def test_retries_do_not_depend_on_which_rank_meets_a_nan():
    assert on_ranks(3, overlong_steps) == [overlong_steps()] * 3


@pytest.mark.parametrize("mode", ["on", "off"])
def test_a_fringe_does_not_fade_into_subnormal_numbers(mode):
    class Smeared(bx.ConservationLaw):
        state = bx.State(["pulse", "floor"])
        flux = staticmethod(lambda u, axis: (0.01 * u[0], 0.01 * u[1]))
        wave_speed = staticmethod(lambda u, axis: 1.0)

        def init_data(self, patch):
            patch.update({"pulse": 1.0 * (patch.centers[0] < 0.1), "floor": 1e-300})

    inputs = {"amr.n_cell": 1000, "geometry.prob_hi": 1, "max_step": 600, "hydro.cfl": 0.1}
    amr = bx.Amr(Smeared, inputs, {"hydro.compile": mode})
    amr.run()
    pulse, floor = (amr.dataset().read_level(name) for name in ("pulse", "floor"))
    assert 1e-150 < abs(pulse[pulse != 0]).min() < 1e-100
    assert (floor == 1e-300).all()
