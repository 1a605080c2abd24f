"""Printing that cannot end a run: what a closed pipe or a full disk refuses is dropped."""

import atexit
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from boxamr.errors import FileError

_STREAMS = ("stdout", "stderr")


class _Forgiving:
    """Stands in for a stream. `error` is its last failure."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.error: Exception | None = None
        self.held: list[Any] | None = None

    def write(self, text: Any) -> int:
        if self.held is not None:
            self.held.append(text)
            return len(text)
        with self._forgiving():
            try:
                self._stream.write(text)
            except UnicodeEncodeError as error:
                encoding = getattr(self._stream, "encoding", None) or error.encoding
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        if self.held is None:
            with self._forgiving():
                self._stream.flush()

    def finish(self) -> None:
        held, self.held = self.held, None
        self.writelines(held or ())
        self.flush()
        if self.error:
            atexit.register(_settle, self._stream)

    @property
    def buffer(self) -> "_Forgiving":
        return _Forgiving(self._stream.buffer)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:  # the latter if the stream has been closed
            self.error = error
            if isinstance(error, BrokenPipeError):  # unlike a full disk, this is for good
                _silence(self._stream)


def _silence(stream: Any) -> None:
    with suppress(OSError, ValueError), open(os.devnull, "wb") as sink:  # noqa: PTH123
        os.dup2(sink.fileno(), stream.fileno())


def _settle(stream: Any) -> None:
    """Python changes the exit status if its own last flush fails."""
    try:
        stream.flush()
    except (OSError, ValueError):
        _silence(stream)


@contextmanager
def printing_safely() -> Iterator[None]:
    """Within the block, writing to sys.stdout and sys.stderr raises no error.

    Only the main thread replaces them, since other threads could restore them out of order.
    """
    is_main = threading.current_thread() is threading.main_thread()
    before = {name: getattr(sys, name) for name in _STREAMS if is_main}
    ours = {
        name: _Forgiving(stream)
        for name, stream in before.items()
        if stream is not None and not isinstance(stream, _Forgiving)
    }
    for name, stream in ours.items():
        setattr(sys, name, stream)
    try:
        yield
    finally:
        for name, stream in ours.items():
            stream.finish()
            if getattr(sys, name) is stream:
                setattr(sys, name, before[name])


def hold_back() -> None:
    """Put off all further printing to the end of the outermost `printing_safely`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, _Forgiving) and stream.held is None:
            stream.held = []


def print_result(text: str) -> None:
    """For a command whose whole work is to print: a reader may leave, but a full disk fails it."""
    with printing_safely():
        print(text, flush=True)
        error = sys.stdout.error if isinstance(sys.stdout, _Forgiving) else None
    if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
        raise FileError(f"cannot write to the standard output: {error.strerror}")
