"""Runs programs and test functions under a real mpirun, with a time limit."""

import inspect
import os
import pickle
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import boxamr as bx
from support import ROOT

TIME_LIMIT = 240
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
PYTHONPATH = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT / "tests")]))


def descendants(pid):
    # ps hangs under the library that `make sanitize` preloads.
    command, env = ["ps", "-A", "-o", "pid=,ppid="], {"PATH": os.environ["PATH"]}
    table = subprocess.check_output(command, env=env, text=True).splitlines()
    parents = dict(map(int, line.split()) for line in table)
    family = [pid]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family


def kill(process):
    """SIGKILL for the launcher and all ranks, which have process groups of their own."""
    for pid in reversed(descendants(process.pid)):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


@contextmanager
def started(ranks, *arguments, env=None):
    """A Python program; with 0 ranks it runs without a launcher."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks else []
    process = subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": PYTHONPATH} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill(process)


def run_python(ranks, *arguments, env=None, check=True, time_limit=TIME_LIMIT):
    with started(ranks, *arguments, env=env) as process:
        out, err = process.communicate(timeout=time_limit)
    assert not check or process.returncode == 0, out + err
    return subprocess.CompletedProcess(arguments, process.returncode, out, err)


def on_ranks(ranks, function, *arguments, env=None):
    """What a module-level function returns on each rank."""
    with tempfile.TemporaryDirectory() as folder:
        mail = Path(folder, "mail")
        mail.write_bytes(pickle.dumps((inspect.getfile(function), function.__name__, arguments)))
        run_python(ranks, "-m", "support.ranks", mail, env=env)
        return pickle.loads(mail.read_bytes())


def written_on_ranks(folder, ranks, function):
    """The folder, after the function has run in it."""
    with chdir(folder):
        on_ranks(ranks, function)
    return folder


if __name__ == "__main__":
    mail = Path(sys.argv[1])
    path, name, arguments = pickle.loads(mail.read_bytes())
    results = bx.world().allgather(runpy.run_path(path)[name](*arguments))
    if bx.world().rank == 0:
        mail.write_bytes(pickle.dumps(results))
