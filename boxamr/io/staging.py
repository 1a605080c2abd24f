"""Writes output so that it appears whole or not at all, and replaces nothing."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TypeVar

from boxamr.errors import FileError, explaining
from boxamr.io.locks import Lock, lock
from boxamr.parallel import Communicator, check_agreed
from boxamr.paths import PathLike, as_path

T = TypeVar("T")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync a directory
            raise
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def check_writable(directory: Path, comm: Communicator) -> None:
    """Create the directory, and fail now if nothing can be written to it. Collective."""

    def probe() -> None:
        with explaining(f"write to the output directory {directory}"):
            directory.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=directory, buffering=0) as file:
                file.write(b"\0")

    comm.on_root(probe, FileError)


class Staging:
    """A context in which the ranks fill `temporary`, which then takes the name `path`.

    Anything already of that name is renamed to NAME.old.N, and processes that write the same name
    take turns. All methods are collective, and an OSError on one rank is raised on all.
    """

    def __init__(self, path: PathLike, comm: Communicator) -> None:
        self.path = as_path(path)
        if self.path.name in ("", ".."):
            raise FileError(f"cannot write {path}: an output needs a name of its own")
        # The leading dot hides it from patterns such as chk*.
        self.temporary = self.path.with_name(f".{self.path.name}.partial")
        self.set_aside: Path | None = None  # on rank 0, where the earlier output went
        self._comm = comm
        self._turn: Lock | None = None

    def __enter__(self) -> "Staging":
        check_agreed("path", str(self.path), self._comm)
        self.on_root(self._prepare)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if error is None:
                self.on_root(self._publish)
        finally:
            if self._comm.rank == 0:
                with suppress(OSError):
                    remove(self.temporary)
            self._turn = None

    def on_root(self, action: Callable[[], T]) -> T:
        return self._comm.on_root(explaining(f"write {self.path}")(action), FileError)

    def in_turns(self, n_files: int, write: Callable[[int], None]) -> None:
        """Call write(file number) on every rank. Ranks that share a file go one after another."""
        turn, number = divmod(self._comm.rank, n_files)
        for current in range(-(-self._comm.size // n_files)):
            with self._comm.sharing_errors(FileError), explaining(f"write {self.path}"):
                if current == turn:
                    write(number)

    def write_text(self, name: str, text: str) -> None:
        """Write one file of a directory, from the calling rank alone."""
        (self.temporary / name).write_text(text, encoding="utf-8")
        sync(self.temporary / name)

    def _prepare(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):  # not every file system has locks
            self._turn = lock(self.path.with_name(f".{self.path.name}.writing"), wait=True)
        remove(self.temporary)

    def _publish(self) -> None:
        for directory, _, _ in os.walk(self.temporary):
            sync(Path(directory))
        sync(self.temporary)
        if os.path.lexists(self.path):
            names = (self.path.with_name(f"{self.path.name}.old.{n}") for n in count(1))
            self.set_aside = self.path.rename(next(n for n in names if not os.path.lexists(n)))
        self.temporary.rename(self.path)
        sync(self.path.parent)
