import math
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from support.problems import Advection, advection

ONE_LEVEL = {"amr.n_cell": (32, 32), "amr.max_level": 0}
TENTHS = ONE_LEVEL | {"amr.fixed_dt": 0.01, "amr.plot_per": 0.1, "stop_time": 1}


def names(pattern):
    return sorted(path.name for path in Path().glob(pattern))


def test_round_off_adds_no_step_and_no_plot():
    assert advection(TENTHS).run()["steps"] == 100
    assert names("plt*") == [f"plt{step:05d}" for step in range(0, 101, 10)]


def test_a_restart_keeps_to_the_schedule():
    advection(TENTHS | {"amr.check_int": 55}).run()
    advection(TENTHS | {"amr.restart": "chk00055", "amr.plot_file": "later"}).run()
    assert names("later*") == [f"later{step:05d}" for step in range(60, 101, 10)]


def test_a_restart_at_the_end_changes_nothing():
    def files():
        return {path: path.stat().st_mtime_ns for path in Path().rglob("*")}

    advection(TENTHS | {"amr.check_int": 55}).run()
    before = files()
    assert advection(TENTHS | {"amr.check_int": 55, "amr.restart": "latest"}).run()["steps"] == 100
    assert files() == before


def test_exact_output_times_are_met():
    advection(
        ONE_LEVEL | {"amr.plot_per": 0.1, "amr.exact_output_times": 1, "stop_time": 0.3}
    ).run()
    assert [bx.Plotfile(name).time for name in names("plt*")] == [0, 0.1, 0.2, 0.3]


def test_the_step_starts_small_and_grows_up_to_its_limit():
    controls = {"amr.init_shrink": 0.1, "amr.change_max": 2, "amr.max_dt": 0.01}
    amr = advection(ONE_LEVEL | controls)
    first = 0.1 * amr.levels[0].estimate_dt()
    np.testing.assert_allclose([amr.step() for _ in range(4)], [first, 2 * first, 4 * first, 0.01])


class Still(Advection):
    def estimate_dt(self):
        return math.inf


def test_an_infinite_step_ends_at_the_stop_time_or_is_refused():
    assert advection(ONE_LEVEL | {"stop_time": 1e-3}, Still).run()["time"] == 1e-3
    with pytest.raises(bx.SimulationError, match="nothing limits the time step"):
        advection(ONE_LEVEL, Still).step()


def test_a_run_without_an_end_is_refused():
    with pytest.raises(bx.InputError, match="would never end"):
        advection(ONE_LEVEL).run()


def test_a_step_that_is_always_rejected_leaves_the_state_as_it_was():
    class Refuses(Advection):
        def advance(self, time, dt):
            super().advance(time, dt)
            if self.level == 2:
                self.reject_step("too stiff")

    amr = advection({"amr.max_retries": 2}, Refuses)
    before = amr.checksum()
    with pytest.raises(bx.SimulationError, match="level 2.*too stiff.*tried 3 times"):
        amr.step()
    assert (amr.checksum(), amr.time, amr.steps) == (before, 0, 0)
