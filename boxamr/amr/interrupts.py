"""Requests from outside a run: signals, AMReX's signal files, and the limit on wall time."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

from boxamr.amr.timers import Timers
from boxamr.io.inputs import Settings
from boxamr.parallel import Communicator


@dataclass(frozen=True)
class Request:
    cause: str
    plot: bool = False
    checkpoint: bool = False
    stop: bool = False


_SIGNALS = {
    signal.SIGTERM: Request("SIGTERM", checkpoint=True, stop=True),
    signal.SIGINT: Request("SIGINT", checkpoint=True, stop=True),
    signal.SIGUSR1: Request("SIGUSR1", checkpoint=True),
}
_FILES = (
    Request("dump_and_continue", checkpoint=True),
    Request("dump_and_stop", plot=True, checkpoint=True, stop=True),
    Request("stop_run", stop=True),
    Request("plot_and_continue", plot=True),
    Request("small_plot_and_continue", plot=True),
)
_WALL_TIME = Request("amr.max_wall_seconds", checkpoint=True, stop=True)


class Interrupts:
    def __init__(self, inputs: Settings, comm: Communicator, timers: Timers) -> None:
        self._inputs, self._comm, self._timers = inputs, comm, timers
        self._directories = {Path(), Path(inputs["amr.output_dir"])}
        self._signalled: list[Request] = []
        self._last_poll = self._longest_step = 0.0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block a signal becomes a request. Python allows it in the main thread only."""
        self._last_poll = self._timers.elapsed
        is_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._note) for number in _SIGNALS if is_main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        request = _SIGNALS[signal.Signals(number)]
        # A second Ctrl-C does not wait. Under a launcher one key press may arrive twice.
        if number == signal.SIGINT and request in self._signalled and self._comm.size == 1:
            self._signalled.clear()
            raise KeyboardInterrupt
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
