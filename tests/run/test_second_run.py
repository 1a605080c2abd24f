"""A second live run on the same outputs is refused, and no other run is."""

import errno
import fcntl
import gc
import os
import shutil
import signal
from pathlib import Path

import pytest

import boxamr as bx
from support.problems import Advection, advection
from support.ranks import on_ranks, run_python, started

SMALL = {"amr.n_cell": (16, 16), "amr.max_level": 0, "max_step": 2}
CHECKS, PLOTS, ROWS = {"amr.check_int": 1}, {"amr.plot_int": 1}, {"amr.diag_integrals": "u"}
APP = ("-m", "boxamr", "run", "shock_tube", "amr.picture=NONE", "max_step=1", "amr.check_int=1")


def attempts(*changes):
    """For each, the error of a run, or None."""
    errors = []
    for change in changes:
        try:
            advection(SMALL | change).run()
            errors.append(None)
        except bx.FileError as error:
            errors.append(str(error))
    return errors


def live(changes):
    amr = advection(SMALL | changes)
    amr.step()
    return amr


def contents():
    files = (path for path in Path().rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in files}


def test_all_ranks_of_a_second_run_are_refused_and_touch_nothing():
    first = live(CHECKS | PLOTS | ROWS)
    Path("alias").symlink_to(".")
    before = contents()
    same = [
        CHECKS | {"amr.restart": "latest"},
        PLOTS | CHECKS | {"amr.check_file": "free"},
        ROWS,
        {"amr.max_wall_seconds": 100, "amr.output_dir": "alias"},
        PLOTS | {"amr.plot_file": "chk", "amr.check_file": "free"},
    ]
    for errors in on_ranks(3, attempts, *same):
        for error, name in zip(errors, ["chk", "plt", "diag", "alias/chk", "chk"], strict=True):
            assert f"(process {os.getpid()} on " in error
            assert f"is writing {name}" in error
    assert contents() == before
    first.run()
    assert not list(Path().glob(".*"))


def test_other_names_and_readers_are_let_in():
    first = live(CHECKS | PLOTS | ROWS)
    names = {"amr.check_file": "chk_1", "amr.plot_file": "plt_1", "amr.diag_file": "1.csv"}
    others = [CHECKS | PLOTS | ROWS | names, {"amr.restart": "latest"}]
    assert on_ranks(0, attempts, *others) == [[None, None]]
    first.run()


def test_runs_in_one_interpreter_share_the_lock_until_the_last_ends():
    first, second = live(CHECKS), live(CHECKS)
    assert attempts(CHECKS) == [None]
    del first
    gc.collect()
    assert on_ranks(0, attempts, CHECKS) != [[None]]
    second.step()
    assert on_ranks(0, attempts, CHECKS) == [[None]]


def test_a_run_that_copies_its_directory_takes_its_lock_again():
    first = live(CHECKS | {"amr.output_dir": "a", "max_step": 9})
    shutil.copytree("a", "b")
    first.step()
    ((in_a, in_b),) = on_ranks(0, attempts, *(CHECKS | {"amr.output_dir": name} for name in "ab"))
    assert (bool(in_a), in_b) == (True, None)


def stop_by_signal():
    with pytest.warns(bx.FileWarning, match="another run"):
        advection(SMALL).run(lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(bx.FileError, match="another run"):
        advection(SMALL).write_checkpoint()
    return os.getpid()


def test_a_checkpoint_on_request_goes_beside_a_series_that_is_in_use():
    first = live(CHECKS)
    written = bx.Checkpoint("chk00001").written
    (pid,) = on_ranks(0, stop_by_signal)
    assert bx.Checkpoint(f"chk00001.{pid}").steps == (1,)
    assert bx.Checkpoint("chk00001").written == written
    first.run()


KILLED = f"""
import os, signal, time
from support.problems import advection
amr = advection({SMALL | CHECKS})
amr.step()
if child := os.fork():
    print(child, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
time.sleep(100)
"""


def test_neither_a_killed_run_nor_its_child_blocks_the_next():
    with started(0, "-c", KILLED) as process:
        child = int(process.stdout.readline())
        try:
            process.wait()
            assert attempts(CHECKS | {"amr.restart": "latest"}) == [None]
        finally:
            os.kill(child, signal.SIGKILL)
    assert not list(Path().glob(".*"))


def test_a_file_system_without_locks_gets_one_warning(monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.warns(bx.FileWarning, match="cannot lock") as warned:
        advection(SMALL | CHECKS | PLOTS).run()
    assert len(warned) == 1
    assert len(list(Path().iterdir())) == 6


def test_a_run_that_writes_nothing_needs_no_directory():
    Path("file").touch()
    assert attempts({"amr.output_dir": "file/below", "amr.restart": "latest"}) == [None]


def test_a_second_app_is_refused_unless_it_is_dry_or_has_other_names():
    results = []

    class Waiting(Advection):
        def post_step(self):
            for more in ([], ["--dry-run"], ["amr.check_file=other"]):
                results.append(run_python(0, *APP, *more, check=False))

    assert bx.run_app(Waiting, SMALL | CHECKS | {"geometry.prob_hi": (1, 1)}, ["max_step=1"]) == 0
    assert [result.returncode for result in results] == [1, 0, 0]
    assert "is writing chk*" in results[0].stderr


def test_a_standalone_app_is_not_run_twice_at_once():
    class Starting(bx.App):
        def run(self):
            program = "import boxamr, sys; sys.exit(boxamr.run_app(boxamr.App))"
            assert "another run" in run_python(0, "-c", program, check=False).stderr
            return {}

    assert bx.run_app(Starting, arguments=[]) == 0
    assert list(Path().iterdir()) == [Path("summary.json")]


def write_one_name_from_each_rank():
    amr = advection(SMALL, comm=bx.Communicator())
    bx.world().barrier()
    for _ in range(10):
        amr.write_checkpoint("same")


def test_processes_that_write_one_name_take_turns():
    on_ranks(2, write_one_name_from_each_rank)
    paths = list(Path().iterdir())
    assert len(paths) == 20
    for path in paths:
        bx.Checkpoint(path).verify()
