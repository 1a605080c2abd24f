"""Tells a forked copy of a rank from the rank, which alone may talk to MPI."""

import os

from boxamr.errors import LaunchError

_IMPORTED_IN = os.getpid()


def is_forked() -> bool:
    return os.getpid() != _IMPORTED_IN


def worker_error() -> LaunchError:
    return LaunchError(
        "this process is a worker that a rank started, and cannot talk to the job's ranks. Give "
        "it a run of its own, with comm=boxamr.Communicator()."
    )
