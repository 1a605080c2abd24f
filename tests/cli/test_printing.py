"""Printing never ends a run."""

import json
import os
import pty
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.ranks import PYTHONPATH, TIME_LIMIT

PREAMBLE = """
import sys, warnings
import boxamr as bx
from support.problems import Advection

def chatter(*_):
    print("ρ" * 10000)
    print("hook", file=sys.stderr)
    warnings.warn("hook", bx.FileWarning)
    if sys.stdout:
        sys.stdout.buffer.write(b"x" * 10000)
    print("unflushed", end="")

class Talking(Advection):
    post_step = chatter

inputs = {"amr.n_cell": 16, "geometry.prob_hi": 1, "max_step": 3, "amr.check_int": 9, "amr.v": 2}
"""
APP = "sys.exit(bx.run_app(Talking, inputs))"
LIBRARY = "bx.Amr(Advection, inputs).run(chatter)"
STANDALONE = "bx.App().say('hello'); bx.Amr(Advection, inputs).run()"


@contextmanager
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as stream:
        yield stream


def full_disk():
    if not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    return Path("/dev/full").open("wb")


def start(*arguments, env=None, **streams):
    environment = os.environ | {"PYTHONPATH": PYTHONPATH, "PYTHONUNBUFFERED": ""} | (env or {})
    return subprocess.Popen([sys.executable, *arguments], env=environment, **streams)


@pytest.mark.parametrize("sink", [closed_pipe, full_disk])
@pytest.mark.parametrize("program", [APP, LIBRARY, STANDALONE])
def test_a_run_ends_well_although_nothing_can_be_printed(program, sink):
    with sink() as stream:
        assert start("-c", PREAMBLE + program, stdout=stream, stderr=stream).wait(TIME_LIMIT) == 0
    assert Path("chk00003").is_dir()


def test_a_run_needs_no_standard_output():
    assert start("-c", f"{PREAMBLE}sys.stdout = None; {APP}").wait(TIME_LIMIT) == 0


def test_what_the_encoding_lacks_is_escaped():
    process = start("-c", PREAMBLE + APP, env={"PYTHONIOENCODING": "ascii"}, stdout=subprocess.PIPE)
    assert b"\\u03c1" in process.communicate(timeout=TIME_LIMIT)[0]
    assert process.returncode == 0


def test_the_bar_outlives_its_terminal():
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdout", "stderr"), theirs)
    process = start("-c", PREAMBLE + APP, "max_step=30", env={"TERM": "xterm"}, **streams)
    os.close(theirs)
    os.read(ours, 1)
    os.close(ours)
    assert process.wait(TIME_LIMIT) == 0
    assert json.loads(Path("summary.json").read_text())["steps"] == 30


@pytest.mark.parametrize(("sink", "status"), [(closed_pipe, 0), (full_disk, 1)])
def test_a_command_that_only_prints_fails_on_a_full_disk(sink, status):
    with sink() as stream:
        words = ("-m", "boxamr", "run", "sedov", "--dry-run", "amr.max_level=0")
        process = start(*words, stdout=stream, stderr=subprocess.PIPE)
        report = process.communicate(timeout=TIME_LIMIT)[1]
    assert process.returncode == len(report.splitlines()) == status
