import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import boxamr as bx
from boxamr.apps.shock_bubble.__main__ import ShockBubble
from boxamr.cli.main import main
from support import APPS
from support.problems import BUBBLE, BUBBLE_APP, bubble
from support.ranks import TIME_LIMIT, run_python

COMMAND = Path(sys.executable).with_name("boxamr")


def run_app(*words):
    return bx.run_app(ShockBubble, BUBBLE, words)


def test_the_command_runs_an_app_and_writes_its_summary():
    result = run_python(
        2, COMMAND, "run", "shock_bubble", BUBBLE, "max_step=3", "amr.output_dir=a b"
    )
    summary, expected = (
        json.loads(Path("a b/summary.json").read_text()),
        bubble({"max_step": 3}).run(),
    )
    for key in ("time", "steps", "cells_advanced", "integrals", "checksum"):
        assert summary[key] == expected[key]
    assert list(summary["integrals"]) == ["density", "xmom", "ymom", "eden", "rho_helium"]
    assert summary["wall_seconds"] >= summary["timers"]["advance"] > 0
    assert result.stdout.count("step 3  time") == 1
    assert "\x1b" not in result.stdout


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command, env = [sys.executable, *BUBBLE_APP, "max_step=2"], {"TERM": "xterm", "COLUMNS": "120"}
    subprocess.run(command, stdout=theirs, env=os.environ | env, check=True, timeout=TIME_LIMIT)
    shown = os.read(ours, 10000).decode()
    assert all(part in shown for part in ("\x1b[", "step 2  time", "cells 1,536 + ", "updates/s"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("amr.max_levle = 2", "unknown key amr.max_levle. Did you mean amr.max_level?"),
        ("amr.max_level", "expected key = value"),
        ("max_step = 2.5", "max_step: expected an integer"),
        ("hydro.cfl = 0.5x", "hydro.cfl: '0.5x' is not a number"),
        ("hydro.cfl = 1.5", "it must be above 0 and at most 1"),
        ("hydro.riemann = hlc", "Did you mean hllc?"),
        ("geometry.prob_lo = 0", "needs 2 values"),
        ("geometry.prob_hi = 0 1", "must lie above"),
        ("hydro.lo_bc = 2 0", "is periodic, but geometry.is_periodic is 0"),
        ("amr.refine.jump.field_name = densty", "Did you mean density?"),
        ("amr.picture = presure", "Did you mean pressure?"),
        ("amr.regrid_int = 0", "a negative value switches this off"),
        ("amr.n_cell = 10000000 10000000", "PB of memory"),
    ],
)
def test_a_mistake_stops_the_run_before_step_1(line, message, capsys):
    Path("inputs").write_text(f"FILE = {BUBBLE}\nstop_time = 1\n{line}\n")
    assert run_app("inputs") == 1
    report = capsys.readouterr().err
    assert report.startswith("error: inputs:3: ")
    assert message in report
    assert list(Path().iterdir()) == [Path("inputs")]


def test_a_wall_on_a_periodic_side_is_refused(capsys):
    Path("inputs").write_text(
        f"FILE = {BUBBLE}\nstop_time = 1\ngeometry.is_periodic = 0 1\nhydro.lo_bc = 2 slip_wall\n"
    )
    assert run_app("inputs") == 1
    report = capsys.readouterr().err
    assert report.startswith("error: inputs:4: hydro.lo_bc")
    assert "periodic" in report


@pytest.mark.parametrize("change", ["amr.max_level=0", "amr.restart=chk00000"])
def test_keys_that_a_run_has_no_use_for_give_no_warning(change, capsys):
    bubble().write_checkpoint()
    assert run_app("max_step=1", change) == 0
    assert not capsys.readouterr().err


def test_a_mistake_is_reported_once_and_without_a_traceback():
    result = run_python(4, *BUBBLE_APP, "amr.max_levle=1", check=False)
    assert result.returncode != 0
    assert result.stderr.count("Did you mean amr.max_level?") == 1
    assert "Traceback" not in result.stderr


def test_keys_of_amrex_without_a_meaning_here_give_one_warning():
    foreign = ("amrex.fpe_trap_invalid=1", "amr.grid_log=log", "castro.sum_interval=1")
    report = run_python(2, *BUBBLE_APP, "max_step=0", "cns.cfl=0.5", *foreign).stderr
    names = ", ".join(word.partition("=")[0] for word in foreign)
    assert report == f"warning: these keys have no meaning here: {names}\n"


def test_a_dry_run_prints_usable_inputs_and_writes_nothing(capsys):
    assert run_app("--dry-run", "amr.plot_int=1", "prob.mach=2*0.75") == 0
    report = capsys.readouterr().out
    assert all(part in report for part in ("prob.mach = 1.5\n", "# level 2:", "balance", "Memory"))
    assert not list(Path().iterdir())
    again = bx.Amr(ShockBubble, bx.Inputs.from_text(report))
    assert again.checksum() == bubble({"prob.mach": 1.5}).checksum()


def test_help_lists_the_keys(capsys):
    assert run_app("--help") == 0
    assert "prob.mach = 1.25" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "cells"), [("3d", (320, 80, 80)), ("2d", (1280, 512))])
def test_the_bundled_inputs_reach_their_resolution(name, cells):
    amr = bx.Amr(ShockBubble, APPS / f"shock_bubble/{name}.inputs")
    assert amr.levels[-1].geometry.domain.shape == cells


def test_an_unknown_app_gets_a_suggestion(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [])
    assert main(["run", "shock_buble"]) == 1
    assert "Did you mean shock_bubble?" in capsys.readouterr().err
