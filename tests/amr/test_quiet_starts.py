"""The time step sees what the boundaries, a source and the clock will bring."""

import math

import numpy as np
import pytest

import boxamr as bx
from support.problems import Advection, advection, fingerprint
from support.ranks import on_ranks

PIPE = {"amr.n_cell": 100, "geometry.prob_hi": 1, "hydro.lo_bc": "inflow", "stop_time": 1}
NUMPY = {"hydro.compile": "off"}
# Each with the integral of u² / 2 up to time 1.
INFLOWS = {
    "ramp": (lambda t: min(t / 0.1, 1), 0.1 / 6 + 0.45),
    "late step": (lambda t: float(t > 0.55), 0.225),
    "pulse": (lambda t: float(0.3 < t < 0.6), 0.15),
    "waves": (lambda t: math.sin(4 * math.pi * t) ** 2, 3 / 16),
}


class Fed:
    state = bx.State(["u"])
    first = 0

    def init_data(self, patch):
        patch["u"] = self.first

    def boundary_values(self, patch, axis, side, time):
        if side == 0:
            patch["u"] = INFLOWS[self.inflow][0](time)


class Law(Fed, bx.ConservationLaw):
    @staticmethod
    def flux(u):
        return u**2 / 2

    @staticmethod
    def wave_speed(u):
        return abs(u)


class Lines(Fed, bx.MethodOfLines):
    def estimate_dt(self):
        return 0.5 * self.geometry.dx[0] / (self.new.max() + 1e-30)

    def fluxes(self, patch, time):
        return [patch.faces("u", 0)[0] ** 2 / 2]


@pytest.mark.parametrize("first", [0, 0.02])
@pytest.mark.parametrize("inflow", INFLOWS)
@pytest.mark.parametrize("base", [Law, Lines])
def test_all_of_an_inflow_enters(base, inflow, first):
    kind = type("Kind", (base,), {"inflow": inflow, "first": first})
    amr = bx.Amr(kind, PIPE | (NUMPY if base is Law else {}))
    amr.run()
    assert amr.integral("u") - first == pytest.approx(INFLOWS[inflow][1], rel=0.04)
    assert amr.levels[0].new.max() < 1.02
    assert amr.steps < 400


def test_a_constant_inflow_limits_the_first_step():
    members = {"inflow_values": lambda *_: {"u": 2}, "boundary_values": bx.AmrLevel.boundary_values}
    amr = bx.Amr(type("Kind", (Lines,), members), PIPE | {"stop_time": -1})
    assert amr.step() == pytest.approx(0.5 * 0.01 / 2)


class Tide(bx.ConservationLaw):
    """The wind is at rest at every multiple of 1/4, and carries things half way round."""

    state = bx.State(["u"])

    @staticmethod
    def flux(u, t):
        return u * np.sin(4 * np.pi * t) ** 2

    @staticmethod
    def wave_speed(u, t):
        return np.sin(4 * np.pi * t) ** 2

    def init_data(self, patch):
        patch["u"] = np.sin(2 * np.pi * patch.centers[0])


class TideByLines(bx.MethodOfLines):
    state, init_data = Tide.state, Tide.init_data

    def estimate_dt(self):
        return 0.5 * self.geometry.dx[0] / (Tide.wave_speed(0, self.time) + 1e-30)

    def fluxes(self, patch, time):
        return [Tide.flux(sum(patch.faces("u", 0)) / 2, time)]


@pytest.mark.parametrize("kind", [Tide, TideByLines])
def test_a_wind_that_depends_on_time_is_not_stepped_over(kind):
    inputs = {"amr.n_cell": 64, "geometry.prob_hi": 1, "geometry.is_periodic": 1, "stop_time": 1}
    amr = bx.Amr(kind, inputs | (NUMPY if kind is Tide else {}))
    first = amr.dataset().read_level("u")
    amr.run()
    half_a_cell = math.pi / 64
    assert abs(amr.dataset().read_level("u") + first).max() < half_a_cell


def test_a_source_acts_although_nothing_moves():
    class Decay(Tide):
        flux = wave_speed = staticmethod(lambda u: 0 * u)
        source_term = staticmethod(lambda u: 3 * (1 - u))

    amr = bx.Amr(Decay, {"amr.n_cell": 8, "geometry.prob_hi": 1, "stop_time": 1} | NUMPY)
    amr.run()
    assert amr.mean("u") == pytest.approx(1 - math.exp(-3), rel=1e-4)


class Heated(bx.GasLevel):
    """Cold gas between walls, with a second state. It is heated for a while, late in the run."""

    state = bx.State(["rate"], 0, name="heater")

    def init_data(self, patch):
        patch.update(self.flow(1, [], 1e-6) | {"rate": 20 * (patch.centers[0] < 0.3)})

    def source(self, patch, time):
        return {"eden": patch["rate"] * max(1 - ((time - 0.7) / 0.1) ** 2, 0)}

    def tag_cells(self, patch):
        return abs(patch.centers[0] - 0.3) < 0.1


def heated(changes):
    inputs = {"amr.n_cell": 40, "amr.max_level": 1, "geometry.prob_hi": 1, "stop_time": 1}
    amr = bx.Amr(Heated, inputs | {"hydro.lo_bc": 4, "hydro.hi_bc": 4} | changes)
    amr.run()
    return amr.integral("eden"), fingerprint(amr)


def test_late_heating_is_seen_alike_on_any_ranks_and_after_a_restart():
    expected = heated({"amr.check_int": 2})
    assert expected[0] == pytest.approx(20 * 0.3 * 0.4 / 3, rel=0.01)
    assert (
        on_ranks(3, heated, {"amr.restart": "chk00002", "amr.max_grid_size": 8}) == [expected] * 3
    )


def test_an_estimate_that_counts_down_to_an_event_is_obeyed():
    class Landing(Advection):
        def estimate_dt(self):
            return min(0.1, 0.25 - self.time % 0.25)

        def advance(self, time, dt):
            pass

    amr = advection({"amr.n_cell": 8, "amr.max_level": 0, "stop_time": 0.25}, Landing)
    assert [amr.step() for _ in range(3)] == pytest.approx([0.1, 0.1, 0.05])


def test_hooks_may_rely_on_what_advance_prepares():
    class Prepared(Advection):
        def advance(self, time, dt):
            self.value = 1
            super().advance(time, dt)
            self.apply_source(time, dt)

        def source(self, patch, time):
            return {"u": self.value}

        def boundary_values(self, patch, axis, side, time):
            return {"u": self.value}

    amr = advection({"amr.n_cell": 8, "amr.max_level": 0, "geometry.is_periodic": 0}, Prepared)
    assert amr.step() == 0.7 / 8


def test_previews_leave_no_trace_in_the_level():
    class Stateful(Lines):
        def setup(self):
            self.latest_time, self.times, self.random = 0, [], np.random.default_rng(0)

        def boundary_values(self, patch, axis, side, time):
            self.latest_time = max(self.latest_time, time)
            self.times.append(time)
            self.amr.tally("calls", 1)
            patch["u"] = 1 + 0.01 * self.random.random()

    amr = bx.Amr(Stateful, PIPE)
    dt, level = amr.step(), amr.levels[0]
    assert (level.latest_time, level.times, amr.tallies) == (dt, [0, 0, dt, dt], {"calls": 4})
    assert level.random.random() == np.random.default_rng(0).random(5)[-1]


def test_previews_take_no_rows_from_a_table_that_is_read_in_turn():
    class Tabled(Lines):
        def setup(self):
            self.rows = iter([(0.25, 0.5), (0.5, 1.0), (math.inf, 0.0)])
            self.value, self.row = 0.0, next(self.rows)

        def boundary_values(self, patch, axis, side, time):
            while time >= self.row[0]:
                self.value, self.row = self.row[1], next(self.rows)
            if side == 0:
                patch["u"] = self.value

    amr = bx.Amr(Tabled, PIPE)
    amr.run()
    assert amr.integral("u") == pytest.approx(0.25 * 0.125 + 0.5 * 0.5, rel=0.03)


def test_a_flux_that_enters_from_rest_is_not_stepped_over():
    class Pumped(Lines):
        boundary_values = bx.AmrLevel.boundary_values

        def fluxes(self, patch, time):
            return [np.where(patch.face_centers(0)[0] == 0, 0.125, super().fluxes(patch, time)[0])]

    amr = bx.Amr(Pumped, PIPE | {"hydro.lo_bc": "outflow"})
    amr.run()
    assert amr.sample("u", [[0.1], [0.4]]) == pytest.approx([0.5, 0], abs=1e-3)
