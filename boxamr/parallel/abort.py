"""Ends the whole job when one rank meets an uncaught exception, so that none waits for ever."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType

from boxamr.errors import BoxamrError
from boxamr.parallel.communicator import Communicator

_HEAD_START_SECONDS = 2.0
_DELIVERY_SECONDS = 0.2


def abort_on_uncaught_exception(rank: int, abort: Callable[[int], object]) -> None:
    """Make an uncaught exception print itself and then call `abort` with an exit status."""

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            with suppress(OSError, ValueError, AttributeError):  # closed, full or absent
                sys.stdout.flush()
            # Low ranks go first and end the job, so an error that all ranks share shows once.
            if rank:
                time.sleep(_HEAD_START_SECONDS + math.log2(rank) / 2)
            if isinstance(error, BoxamrError):
                report = f"error: {error}\n"
            else:
                report = f"Rank {rank} failed:\n{''.join(traceback.format_exception(error))}"
            sys.stderr.write(report)
            sys.stderr.flush()
            # The launcher drops output that it has not forwarded when the job is aborted.
            time.sleep(_DELIVERY_SECONDS)
        finally:
            abort(1)

    sys.excepthook = hook


@contextmanager
def refusing_exit(comm: Communicator) -> Iterator[None]:
    """Turn sys.exit in the block into an error, since the other ranks would wait for ever."""
    try:
        yield
    except SystemExit as request:
        if comm.size == 1:
            raise
        raise RuntimeError(
            f"sys.exit({request.code!r}) in a hook; amr.stop() ends a parallel run cleanly"
        ) from request
