import json
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from boxamr.cli.main import main
from support import AMREX_PLOTFILE
from support.problems import bubble
from support.ranks import run_python


def test_a_new_project_is_short_and_runs_at_once(capsys):
    assert main(["new", "mine"]) == 0
    assert len(Path("mine/__main__.py").read_text().splitlines()) <= 40
    run_python(0, "-m", "boxamr", "run", "mine", "hydro.compile=off")
    summary = json.loads(Path("output/summary.json").read_text())
    assert (summary["time"], len(summary["levels"])) == (0.5, 3)
    assert summary["retries"] < 3
    assert Path("output/picture.png").is_file()
    assert main(["new", "mine"]) == 1
    assert "is not empty" in capsys.readouterr().err


def test_info_describes_plotfiles_and_checks_checkpoints(capsys):
    amr = bubble()
    for path in (amr.write_plotfile(), amr.write_checkpoint()):
        assert main(["info", str(path)]) == 0
        report = capsys.readouterr().out
        assert f"level 2: {len(amr.levels[2].boxes)} boxes" in report
        assert "fields: density, xmom, ymom, eden, rho_helium" in report
    Path("chk00000/data_00000.h5").write_text("")
    assert (main(["info", "chk00000"]), main(["info", "absent"])) == (1, 1)


def test_compare_ignores_how_levels_are_cut_and_finds_one_changed_cell(capsys):
    bubble({"amr.max_grid_size": 64}).write_checkpoint("a")
    amr = bubble()
    amr.write_plotfile("b")
    assert main(["compare", "a", "b"]) == 0
    amr.levels[1].new[0].valid[0, 0, 1] += 0.5
    amr.write_plotfile("c")
    assert main(["compare", "a", "c"]) == 1
    assert capsys.readouterr().out.endswith("They differ.\n")
    assert main(["compare", "a", "c", "--atol", "0.6"]) == 0
    assert main(["compare", "a", "c", "--field", "density"]) == 0
    assert main(["compare", "a", "absent"]) == 2
    (change,) = (
        each for each in bx.compare("a", amr.dataset(), ["xmom"]).differences if each.largest
    )
    cells = amr.levels[1].boxes.size
    assert change.level == 1
    assert (change.l1, change.l2, change.largest) == pytest.approx(
        (0.5 / cells, 0.5 / cells**0.5, 0.5)
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"amr.max_level": 1}, "finest levels differ"),
        ({"amr.n_cell": (32, 24)}, "domains of level 0 differ"),
        ({"amr.n_error_buf": 6}, "regions of level 2 differ"),
        ({"amr.plot_vars": "density"}, "b has no field xmom"),
    ],
)
def test_compare_says_what_does_not_match(changes, message):
    comparison = bx.compare(bubble().write_plotfile("a"), bubble(changes).write_plotfile("b"))
    assert message in str(comparison)
    assert not comparison.agrees(atol=np.inf)


def test_a_nan_on_one_side_never_agrees():
    amr = bubble()
    amr.write_plotfile("a")
    amr.levels[0].new[0].valid[0, 0, 0] = np.nan
    amr.write_plotfile("b")
    assert not bx.compare("a", "b").agrees(atol=1e300)
    assert bx.compare("b", "b").agrees()


@pytest.mark.skipif(not AMREX_PLOTFILE.exists(), reason="needs the plotfile that AMReX wrote")
def test_the_commands_work_on_a_plotfile_from_amrex():
    path = str(AMREX_PLOTFILE)
    plot = ["plot", path, "--boxes", "--ranks", "--log", "--output", "a.png"]
    assert [main(words) for words in (["info", path], ["compare", path, path], plot)] == [0, 0, 0]
    assert set(bx.load(path).owners(-1).tolist()) == {0, 1}
