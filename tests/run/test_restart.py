import shutil
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from boxamr.apps.shock_bubble.__main__ import ShockBubble
from support import AMREX_PLOTFILE
from support.cells import check_grids
from support.problems import BUBBLE, Advection, advection, bubble, fingerprint
from support.ranks import on_ranks

TWELVE_STEPS = {"amr.regrid_int": 3, "max_step": 12}


def finish_from(names):
    results = []
    for name in names:
        amr = advection(TWELVE_STEPS | {"amr.restart": name, "amr.refine_grid_layout": False})
        amr.run()
        results.append(
            (fingerprint(amr), [level.boxes for level in amr.levels], amr.cells_advanced)
        )
    return results


def write_every_step():
    output = {"amr.check_int": 1, "amr.plot_int": 1, "amr.checkpoint_nfiles": 2}
    advection(TWELVE_STEPS | output | {"amr.refine_grid_layout": False}).run()


@pytest.mark.parametrize("writers", [1, 3])
def test_a_restart_gives_the_bits_of_the_straight_run(writers):
    on_ranks(writers, write_every_step)
    assert len(list(Path("chk00004").glob("data_*.h5"))) == min(writers, 2)
    names = [f"{kind}{step:05d}" for kind in ("chk", "plt") for step in (0, 1, 4, 6, 11)]
    expected = finish_from([None]) * len(names)
    assert finish_from(names) == expected
    assert on_ranks(3, finish_from, names) == [expected] * 3


def test_the_history_of_time_steps_and_sweeps_is_kept():
    controls = {"amr.init_shrink": 0.1, "amr.change_max": 1.1, "amr.exact_output_times": 1}
    inputs = controls | {"amr.check_per": 2e-6, "max_step": 14}
    straight = bubble(inputs)
    lengths = [straight.step() for _ in range(14)]
    saved = sorted(Path().glob("chk*"))[:-1]
    assert len(saved) > 3
    for path in saved:
        amr = bubble(inputs | {"amr.restart": path, "amr.checkpoint_files_output": 0})
        first = amr.steps
        assert [amr.step() for _ in range(first, 14)] == lengths[first:]
        assert fingerprint(amr) == fingerprint(straight)


@pytest.fixture
def saved():
    amr = advection({"max_step": 6, "amr.check_int": 6})
    amr.run()
    return amr


@pytest.mark.parametrize(
    "change",
    [
        {"amr.max_level": 0},
        {"amr.max_level": 1},
        {"amr.max_level": 4},
        {"amr.blocking_factor": 16},
        {"amr.max_grid_size": 32},
        {"amr.max_grid_size": 8},
    ],
)
def test_grid_parameters_may_change(saved, change):
    amr = advection(change | {"amr.restart": "chk00006", "max_step": 10})
    check_grids(amr)
    amr.run(check_grids)
    assert amr.integral("u") == pytest.approx(saved.integral("u"), rel=1e-13, abs=0)
    if "amr.max_grid_size" in change:
        assert amr.checksum() == advection({"max_step": 10}).run()["checksum"]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("amr.n_cell", (32, 32)),
        ("amr.ref_ratio", 4),
        ("geometry.prob_hi", (2, 1)),
        ("geometry.is_periodic", (0, 1)),
    ],
)
def test_what_cannot_change_is_refused_by_name(saved, key, value):
    with pytest.raises(bx.InputError, match=f"{key}: .* cannot change on a restart"):
        advection({"amr.restart": "chk00006", key: value})


def test_other_fields_are_refused(saved):
    class Wider(Advection):
        state = bx.State(["u", "v"])

    with pytest.raises(bx.InputError, match="has the fields u, but the state of Wider is u, v"):
        advection({"amr.restart": "chk00006"}, Wider)


def test_a_missing_restart_is_an_error_but_latest_starts_afresh():
    with pytest.raises(bx.FileError, match="chk00006 is no checkpoint"):
        advection({"amr.restart": "chk00006"})
    assert advection({"amr.restart": "latest"}).restarted_from is None


class Remembers(Advection):
    def checkpoint_data(self):
        return {"level": self.level, "table": np.arange(6).reshape(2, 3) / 7, "notes": ["a", None]}

    def post_restart(self, data):
        self.restored = data


def test_a_level_gets_its_own_data_back():
    advection({}, Remembers).write_checkpoint("mine")
    restored = advection({"amr.restart": "mine"}, Remembers).levels[2].restored
    np.testing.assert_equal(restored, advection({}, Remembers).levels[2].checkpoint_data())


def test_data_that_would_need_pickling_is_refused(monkeypatch):
    monkeypatch.setattr(Remembers, "checkpoint_data", lambda self: {"hook": print})
    with pytest.raises(TypeError, match="'hook'.* cannot be saved"):
        advection({}, Remembers).write_checkpoint()
    assert not list(Path().iterdir())


def test_a_plotfile_needs_every_state_field():
    bubble({"amr.max_level": 0}).write_plotfile("thin", ["density"])
    with pytest.raises(bx.InputError, match="has the fields density, but"):
        bubble({"amr.restart": "thin"})


def test_a_damaged_plotfile_is_not_restarted_from(saved):
    data = saved.write_plotfile("plot") / "Level_1/Cell_D_00000"
    data.write_bytes(data.read_bytes()[:-8] + bytes(8))
    with pytest.raises(bx.FileError, match="Level_1 is damaged"):
        advection({"amr.restart": "plot"})


@pytest.mark.skipif(not AMREX_PLOTFILE.exists(), reason="needs the plotfile that AMReX wrote")
def test_a_plotfile_from_amrex_serves_as_initial_data():
    plotfile = bx.Plotfile(shutil.copytree(AMREX_PLOTFILE, "foreign"))

    class Density(bx.AmrLevel):
        state = bx.State(["density"])

    geometry = plotfile.geometry()
    inputs = {"geometry": {"prob_lo": geometry.lo, "prob_hi": geometry.hi}}
    inputs["amr"] = {"n_cell": geometry.domain.shape, "max_level": 2, "ref_ratio": (2, 4)}
    amr = bx.Amr(Density, inputs, {"amr.restart": "foreign", "amr.blocking_factor": 2})
    assert (amr.time, amr.finest_level) == (plotfile.time, 2)
    assert amr.integral("density") == pytest.approx(2.6288616056054277, rel=1e-14)


def test_a_level_without_boxes_keeps_its_own_data():
    class Counting(Advection):
        count = 0

        def tag_cells(self, patch):
            return (patch["u"] > 0.05) & (self.amr.steps % 4 < 2)

        def post_step(self):
            self.count += 1

        def checkpoint_data(self):
            return {"count": self.count, "largest": self.new.max()}

        def post_restart(self, data):
            self.count = data["count"]

    inputs = {"amr.max_level": 1, "amr.regrid_int": 1, "amr.check_int": 3, "max_step": 6}
    for changes in ({}, {"amr.restart": "chk00003"}):
        amr = advection(inputs | changes, Counting)
        amr.run()
        assert amr.levels[1].count == 8


class Heated(ShockBubble):
    def post_step(self):
        self.data["state"].new["eden"] *= 1.05


RICHARDSON = {
    "amr.refinement_indicators": "e",
    "amr.refine.e": {"field_name": "eden", "richardson": 1},
}


@pytest.mark.parametrize(
    ("level_class", "changes"), [(Heated, {"amr.max_level": 0}), (ShockBubble, RICHARDSON)]
)
@pytest.mark.parametrize("start", ["chk00000", "chk00002"])
def test_what_a_level_knew_of_its_old_state_does_not_outlive_it(level_class, changes, start):
    inputs = changes | {"max_step": 4, "amr.check_int": 2}
    straight = bx.Amr(level_class, BUBBLE, inputs).run()
    assert (
        bx.Amr(level_class, BUBBLE, inputs | {"amr.restart": start}).run()["checksum"]
        == straight["checksum"]
    )
