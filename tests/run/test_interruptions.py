"""Jobs that are killed or asked to stop lose nothing."""

import json
import random
import signal
import time
from pathlib import Path

import pytest

import boxamr as bx
from support.problems import ADVECTION, BUBBLE_APP, Advection, advection, bubble
from support.ranks import TIME_LIMIT, kill, on_ranks, run_python, started


def wait_for(pattern, process):
    deadline = time.monotonic() + TIME_LIMIT
    while not (found := list(Path().glob(pattern))):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.0005)
    return found


def summary():
    return json.loads(Path("summary.json").read_text())


@pytest.mark.parametrize("ranks", [0, 2])
def test_a_job_killed_again_and_again_ends_with_the_straight_runs_bits(ranks):
    job = (
        *BUBBLE_APP,
        "amr.check_int=1",
        "amr.check_keep=2",
        "amr.plot_int=3",
        "amr.restart=latest",
    )
    moments = random.Random(ranks)
    for attempt in range(6):
        step = max((int(path.name[3:8]) for path in Path().glob("chk*")), default=0) + 2
        with started(ranks, *job, "max_step=100000") as process:
            if attempt % 2:
                wait_for(".chk*.partial/data_*", process)
            else:
                wait_for(f"*chk{step:05d}*", process)
                time.sleep(moments.uniform(0, 0.05))
            kill(process)
    last = max(int(path.name[3:8]) for path in Path().glob("chk*")) + 3
    result = run_python(3, *job, f"max_step={last}")
    assert "Restarting from" in result.stdout
    assert "warning" not in result.stderr
    assert summary()["checksum"] == bubble({"max_step": last}).run()["checksum"]
    assert all(bx.Plotfile(path).read_level("density", 2).min() > 0 for path in Path().glob("plt*"))


@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_signals_lead_to_a_checkpoint(ranks, name):
    with started(ranks, *BUBBLE_APP, "max_step=100000", "amr.plot_int=100000") as process:
        wait_for("plt00000", process)
        process.send_signal(signal.SIGUSR1)
        (first,) = wait_for("chk*", process)
        time.sleep(0.3)
        assert process.poll() is None
        process.send_signal(getattr(signal, name))
        process.communicate(timeout=TIME_LIMIT)
    amr = bubble({"amr.restart": "latest"})
    assert (summary()["stop_reason"], summary()["checksum"]) == (name, amr.checksum())
    assert amr.steps > bx.Checkpoint(first).steps[0]


@pytest.mark.parametrize(
    ("name", "steps", "written"),
    [
        ("dump_and_stop", 2, ["chk00002", "plt00002"]),
        ("dump_and_continue", 4, ["chk00002"]),
        ("plot_and_continue", 4, ["plt00002"]),
        ("small_plot_and_continue", 4, ["plt00002"]),
        ("stop_run", 2, []),
    ],
)
def test_signal_files_are_obeyed_and_removed(name, steps, written):
    amr = advection({"max_step": 4})
    assert amr.run(lambda amr: Path(name).touch() if amr.steps == 2 else None)["steps"] == steps
    assert sorted(map(str, Path().iterdir())) == written


def test_the_wall_time_limit_leaves_a_checkpoint():
    result = advection({"amr.max_wall_seconds": 0.3}).run()
    assert result["stop_reason"] == "amr.max_wall_seconds"
    assert advection({"amr.restart": "latest"}).checksum() == result["checksum"]


@pytest.mark.parametrize(
    ("name", "steps"),
    [("SIGHUP", 2), ("SIGUSR2", 2), ("SIGXCPU", 2), ("SIGQUIT", 2), ("SIGURG", 3), ("SIGUSR1", 3)],
)
def test_the_warnings_of_schedulers_lead_to_a_checkpoint(name, steps):
    assert on_ranks(0, signal_at_step_2, name, signal.SIG_DFL) == [steps]
    assert list(Path().iterdir()) == [Path("chk00002")]


def test_a_hangup_stays_ignored_under_nohup():
    assert on_ranks(0, signal_at_step_2, "SIGHUP", signal.SIG_IGN) == [3]
    assert not list(Path().iterdir())


def signal_at_step_2(name, handler):
    number = getattr(signal, name)
    signal.signal(number, handler)
    amr = advection({"max_step": 3, "amr.max_level": 0})
    amr.run(lambda amr: amr.steps == 2 and signal.raise_signal(number))
    assert signal.getsignal(number) == handler
    return amr.steps


class WarnedAgainAndAgain(Advection):
    def post_step(self):
        signal.raise_signal(signal.SIGXCPU)

    def summary_data(self):
        signal.raise_signal(signal.SIGXCPU)
        return {}


def run_warned_app():
    return bx.run_app(WarnedAgainAndAgain, ADVECTION, ["max_step=5"])


def test_a_repeated_warning_does_not_cost_an_app_its_summary():
    assert on_ranks(0, run_warned_app) == [0]
    assert (summary()["stop_reason"], summary()["steps"]) == ("SIGXCPU", 1)


@pytest.mark.parametrize("ranks", [0, 2])
def test_a_signal_that_also_ends_the_logs_reader_leaves_a_checkpoint(ranks):
    program = """
import signal, time
from pathlib import Path
import boxamr as bx
from support.problems import ADVECTION, Advection

class Slow(Advection):
    def post_step(self):
        if self.level == 0 and self.steps == 2:
            Path("ready").touch()
            while not Path("go").exists():
                time.sleep(0.01)
            signal.raise_signal(signal.SIGTERM)
            print("a line", flush=True)
            time.sleep(0.5)

bx.run_app(Slow, ADVECTION, ["max_step=9", "amr.v=2"])
"""
    with started(ranks, "-c", program) as process:
        wait_for("ready", process)
        process.stdout.readline()
        process.stdout.close()
        Path("go").touch()
        process.wait(TIME_LIMIT)
    assert advection({"amr.restart": "latest"}).steps == 2
