import gc
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from support import ROOT
from support.cells import check_grids
from support.problems import Advection, advection, fingerprint, regions
from support.ranks import on_ranks, run_python


def drift(amr, steps):
    before = amr.integral("u")
    for _ in range(steps):
        amr.step()
    return abs(amr.integral("u") / before - 1)


def test_the_burgers_program_runs_with_python_and_mpirun():
    serial, parallel = (run_python(n, ROOT / "tests/support/burgers.py").stdout for n in (0, 3))
    assert serial.startswith("0.5 2 ")
    assert parallel == serial
    assert not list(Path().iterdir())


@pytest.mark.parametrize("ratios", [(2, 2), (4,), (2, 4), (4, 2), (3,), (3, 2)])
@pytest.mark.parametrize("mode", ["auto", "none"])
def test_mass_is_conserved_through_regrids(ratios, mode):
    inputs = {"amr.n_cell": (32, 24), "amr.ref_ratio": ratios, "amr.max_level": len(ratios)}
    amr = advection(inputs | {"amr.subcycling_mode": mode, "amr.max_grid_size": 48})
    first = amr.levels[-1].boxes
    assert drift(amr, 14 if mode == "auto" else 60) < 1e-13
    check_grids(amr)
    assert amr.levels[-1].boxes != first
    assert {level.time for level in amr.levels} == {amr.time}
    assert amr.levels[-1].steps == amr.steps * (np.prod(ratios) if mode == "auto" else 1)


class RejectsOnce(Advection):
    def tag_cells(self, patch):
        return None

    def advance(self, time, dt):
        super().advance(time, dt)
        if (self.level, self.steps, self.amr.attempt) == (1, 7, 0):
            self.reject_step("asked for by the test")


PATCHES = {
    "one cell apart": [((0.5, 0.5), (0.75, 0.875)), ((25 / 32, 0.5), (0.9375, 0.875))],
    "L-shaped": [((0.5, 0.5), (0.75, 0.9375)), ((0.75, 0.5), (0.9375, 0.75))],
    "on the seam": [((0.75, 0.75), (1, 1))],
}


@pytest.mark.parametrize("patches", PATCHES)
def test_registers_balance_around_awkward_patches_and_a_retry(patches):
    inputs = {"amr.n_cell": (32, 32), "amr.max_level": 1, "amr.blocking_factor": 2}
    inputs |= regions(*PATCHES[patches])
    amr = advection(inputs, RejectsOnce)
    assert drift(amr, 50) < 1e-13
    assert amr.summary()["retries"] == 1
    assert drift(advection(inputs | {"amr.do_reflux": False}, RejectsOnce), 50) > 1e-4


def test_levels_step_in_the_order_of_berger_and_oliger():
    events = []

    class Recorder(Advection):
        def advance(self, time, dt):
            events.append((self.level, time, dt))

        def post_step(self):
            events.append(self.level)

    inputs = {"amr.ref_ratio": (2, 3), "amr.fixed_dt": 6, "amr.blocking_factor": 2}
    amr = advection(inputs, Recorder)
    amr.step()
    halves = [[(1, t, 3), (2, t, 1), 2, (2, t + 1, 1), 2, (2, t + 2, 1), 2, 1] for t in (0, 3)]
    assert events == [(0, 0, 6), *halves[0], *halves[1], 0]
    assert amr.cells_advanced == np.dot([1, 2, 6], [level.boxes.size for level in amr.levels])


def test_fine_levels_are_regridded_in_the_middle_of_a_coarse_step():
    times = []

    class Recorder(Advection):
        def post_regrid(self):
            times.append(self.amr.levels[-1].time < self.amr.levels[0].time)

    inputs = {"amr.regrid_int": 1, "amr.blocking_factor": 2, "max_step": 4}
    advection(inputs, Recorder).run()
    assert any(times)


def test_a_fully_refined_run_equals_the_fine_uniform_run():
    everywhere = regions(((0, 0), (1, 1))) | {"amr.n_cell": (16, 16), "amr.max_level": 1}
    adaptive = advection(everywhere | {"amr.fixed_dt": 1 / 64, "max_step": 5})
    uniform = advection({"amr.n_cell": (32, 32), "amr.max_level": 0, "amr.fixed_dt": 1 / 128})
    adaptive.run()
    for _ in range(10):
        uniform.step()
    assert np.array_equal(adaptive.levels[1].new.gather(), uniform.levels[0].new.gather())


class Blinking(Advection):
    def tag_cells(self, patch):
        return (patch["u"] > 0.05) & (self.amr.steps % 4 < 2)


def run_with_idle_ranks(name):
    inputs = {"amr.n_cell": (16, 16), "amr.max_level": 1, "amr.refine_grid_layout": False}
    inputs |= {"amr.regrid_int": 1, "amr.n_error_buf": 0, "amr.output_dir": name, "max_step": 9}
    depths = []
    amr = advection(inputs | {"amr.plot_int": 3, "amr.check_int": 3}, Blinking)
    amr.run(lambda amr: depths.append(amr.finest_level))
    again = advection(inputs | {"amr.restart": "chk00003"}, Blinking)
    again.run()
    assert fingerprint(again) == fingerprint(amr)
    plotted = bx.Plotfile(f"{name}/plt00009").read_level("u", 1).tolist()
    return depths, fingerprint(amr), amr.integral("u"), amr.levels[1].new.max(), plotted


def test_ranks_may_own_nothing_and_a_level_may_come_and_go():
    serial = run_with_idle_ranks("serial")
    assert serial[0] == [1, 1, 0, 0, 1, 1, 0, 0, 1]
    assert on_ranks(4, run_with_idle_ranks, "parallel") == [serial] * 4


def test_simulations_in_one_interpreter_do_not_disturb_one_another():
    alone = advection({"max_step": 3})
    alone.run()
    first, second = advection(), advection({"amr.n_cell": (24,)})
    for _ in range(3):
        first.step()
        second.step()
    assert fingerprint(first) == fingerprint(alone)


def run_on_half_of_the_ranks():
    from mpi4py import MPI

    colour = MPI.COMM_WORLD.rank % 2
    return advection({"max_step": 2 + colour}, comm=MPI.COMM_WORLD.Split(colour)).run()["checksum"]


def test_simulations_run_on_separate_communicators():
    expected = [advection({"max_step": steps}).run()["checksum"] for steps in (2, 3)]
    assert on_ranks(4, run_on_half_of_the_ranks) == expected * 2


def test_replaced_levels_are_freed_without_the_cycle_collector():
    def living():
        return sum(isinstance(item, bx.MultiFab) for item in gc.get_objects())

    amr = advection({"amr.regrid_int": 1, "amr.blocking_factor": 2})
    amr.step()
    gc.collect()
    gc.disable()
    try:
        before = living()
        for _ in range(12):
            amr.step()
        assert living() <= before + 2
    finally:
        gc.enable()


def test_a_level_may_hold_several_states():
    class Marked(Advection):
        state = (
            Advection.state,
            bx.State(["age"], 0, name="clock", interpolation="constant", conserved=False),
        )

        def advance(self, time, dt):
            super().advance(time, dt)
            for patch in self.patches():
                patch["age"] += dt

    amr, plain = advection({"max_step": 5}, Marked), advection({"max_step": 5})
    amr.run()
    plain.run()
    assert amr.integral("age") == pytest.approx(amr.time)
    assert amr.levels[2].new.checksum() == plain.levels[2].new.checksum()


def test_the_boundary_hook_gets_coordinates_and_time():
    class Ramp(Advection):
        """u = x - t is carried exactly."""

        def init_data(self, patch):
            patch["u"] = patch.centers[0]

        def boundary_values(self, patch, axis, side, time):
            patch["u"] = patch.centers[0] - time

    inputs = {"amr.n_cell": 32, "geometry.is_periodic": 0, "hydro.lo_bc": "inflow"}
    amr = advection(inputs | {"amr.max_level": 0, "stop_time": 0.4}, Ramp)
    amr.run()
    expected = amr.levels[0].geometry.centers()[0] - 0.4
    np.testing.assert_allclose(amr.levels[0].new.gather()[:, 0], expected, atol=1e-14)


def test_stop_ends_the_run_with_its_final_output():
    amr = advection({"max_step": 9, "amr.plot_int": 100})
    summary = amr.run(lambda amr: amr.stop("enough") if amr.steps == 2 else None)
    assert (summary["steps"], summary["stop_reason"]) == (2, "enough")
    assert bx.Plotfile("plt00002").time == amr.time


def test_a_retry_that_undoes_a_regrid_tells_the_levels():
    class Remembering(Advection):
        def post_regrid(self):
            self.known = self.boxes

        post_init = post_regrid

        def advance(self, time, dt):
            assert self.known == self.boxes
            super().advance(time, dt)
            if (self.level, self.steps % 4, self.amr.attempt) == (2, 3, 0):
                self.reject_step("asked for by the test")

    inputs = {"amr.regrid_int": 1, "amr.blocking_factor": 2, "max_step": 8}
    with pytest.warns(bx.SolverWarning, match="asked for by the test"):
        assert advection(inputs, Remembering).run()["retries"] == 8


def test_post_step_can_reject_its_own_step():
    class Fussy(Advection):
        def post_step(self):
            if (self.level, self.steps, self.amr.attempt) == (0, 2, 0):
                self.reject_step("asked for by the test")

    amr = advection({"amr.fixed_dt": 1 / 256}, Fussy)
    assert [256 * amr.step() for _ in range(3)] == [1, 0.5, 1]


def test_hooks_may_return_their_values():
    class Returning(Advection):
        def init_data(self, patch):
            return {"u": 3}

        def boundary_values(self, patch, axis, side, time):
            return {"u": 5}

    inputs = {"amr.n_cell": 8, "amr.max_level": 0, "geometry.is_periodic": 0}
    amr = advection(inputs, Returning)
    amr.step()
    assert amr.sample("u", [[0], [1]]).tolist() == pytest.approx([3 + 2 * 0.7, 3])


def test_a_hook_that_would_be_ignored_is_pointed_out():
    with pytest.warns(UserWarning, match="Did you mean tag_cells"):
        type("Slip", (bx.AmrLevel,), {"tag_cell": lambda self, patch: True})
    with pytest.raises(TypeError, match="only a ConservationLaw has source_term"):
        advection({}, type("Mixed", (Advection,), {"source_term": lambda u: u}))
