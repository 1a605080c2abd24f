"""Requests from outside a run: signals, AMReX's signal files, and the limit on wall time."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

from boxamr.amr.timers import Timers
from boxamr.inputs import Settings
from boxamr.parallel import Communicator
from boxamr.parallel.launch import is_launched
from boxamr.paths import as_path
from boxamr.run.console import hold_back


@dataclass(frozen=True)
class Request:
    cause: str
    plot: bool = False
    checkpoint: bool = False
    stop: bool = False


_ALWAYS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
# These are left to a program that handles or ignores them, as nohup has it do with SIGHUP.
_UNLESS_TAKEN = (signal.SIGHUP, signal.SIGUSR2, signal.SIGXCPU, signal.SIGQUIT, signal.SIGURG)
_GO_ON = (signal.SIGUSR1, signal.SIGURG)
_FILES = (
    Request("dump_and_continue", checkpoint=True),
    Request("dump_and_stop", plot=True, checkpoint=True, stop=True),
    Request("stop_run", stop=True),
    Request("plot_and_continue", plot=True),
    Request("small_plot_and_continue", plot=True),
)
_WALL_TIME = Request("amr.max_wall_seconds", checkpoint=True, stop=True)


class _Inbox(list[int]):
    """A handler that keeps the signals for later."""

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.append(number)


def _heeded() -> list[signal.Signals]:
    handlers = {number: signal.getsignal(number) for number in _UNLESS_TAKEN}
    free = [n for n, now in handlers.items() if now == signal.SIG_DFL or isinstance(now, _Inbox)]
    # At a terminal SIGQUIT is no scheduler's warning, but the key that ends a program at once.
    return [*_ALWAYS, *(n for n in free if n != signal.SIGQUIT or not os.isatty(0))]


@contextmanager
def _handling(
    numbers: Iterable[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[list[object]]:
    """Gives the handlers that it replaced. Python allows that in the main thread only."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield list(before.values())
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextmanager
def deferring_signals() -> Iterator[None]:
    """For an app's work around its run, which a repeated warning must not cut short.

    A signal that comes before the run is passed on to it. Ctrl-C is not deferred.
    """
    with _handling(set(_heeded()) - {signal.SIGINT}, _Inbox()):
        yield


class Interrupts:
    def __init__(self, inputs: Settings, comm: Communicator, timers: Timers) -> None:
        self._inputs, self._comm, self._timers = inputs, comm, timers
        self._directories = {Path(), as_path(inputs["amr.output_dir"])}
        self._signalled: list[Request] = []
        self._last_poll = self._longest_step = 0.0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block a signal becomes a request."""
        self._last_poll = self._timers.elapsed
        with _handling(_heeded(), self._note) as replaced:
            for handler in replaced:
                while isinstance(handler, _Inbox) and handler:
                    self._note(handler.pop(0), None)
            yield

    def _note(self, number: int, frame: FrameType | None) -> None:
        request = Request(signal.Signals(number).name, checkpoint=True, stop=number not in _GO_ON)
        # A second Ctrl-C does not wait. Under a launcher one key press may arrive twice.
        if number == signal.SIGINT and request in self._signalled and self._comm.size == 1:
            self._signalled.clear()
            raise KeyboardInterrupt
        # The signal may have ended the launcher's reader too. One more line would then end the
        # launcher, and it the ranks.
        if request.stop and is_launched():
            hold_back()
        self.add(request)

    def add(self, request: Request) -> None:
        self._signalled.append(request)

    def poll(self, step: int) -> list[Request]:
        """The requests that any rank has had since the last call. Collective."""
        requests, self._signalled = self._signalled, []
        if self._comm.rank == 0:
            if step % self._inputs["amr.message_int"] == 0:
                requests += self._take_files()
            if self._is_time_up():
                requests.append(_WALL_TIME)
        if not self._comm.any(bool(requests)):
            return []
        return [request for rank in self._comm.allgather(requests) for request in rank]

    def _take_files(self) -> list[Request]:
        found = []
        for request in _FILES:
            for directory in self._directories:
                with suppress(OSError):
                    (directory / request.cause).unlink()
                    found.append(request)
        return found

    def _is_time_up(self) -> bool:
        """Whether another step, as long as the longest so far, would pass the limit."""
        now, limit = self._timers.elapsed, self._inputs["amr.max_wall_seconds"]
        self._longest_step = max(self._longest_step, now - self._last_poll)
        self._last_poll = now
        return limit is not None and now + self._longest_step >= limit
