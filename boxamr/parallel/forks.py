"""Tells a forked copy of a rank from the rank, which alone may talk to MPI."""

import os

from boxamr.errors import LaunchError

# Each message asks, and `os.getpid` would be a system call.
_forks: list[None] = []
os.register_at_fork(after_in_child=lambda: _forks.append(None))


def is_forked() -> bool:
    return bool(_forks)


def worker_error() -> LaunchError:
    return LaunchError(
        "this process is a worker that a rank started, and cannot talk to the job's ranks. Give "
        "it a run of its own, with comm=boxamr.Communicator()."
    )
