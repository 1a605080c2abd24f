"""Keeps two processes from writing the same output.

These are POSIX record locks. They end with their process, no child inherits them, and network file
systems honour them between nodes.
"""

import errno
import fcntl
import os
import socket
import weakref
from contextlib import suppress
from pathlib import Path


class LockedError(OSError):
    """Another process has the lock. The message says which, as far as that is known."""


class Lock:
    """Held until the last reference to it goes, which also removes its file."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self.descriptor = descriptor
        self.release = weakref.finalize(self, _release, path, descriptor, os.getpid())


# The system keeps one lock per process and file, and drops it when any descriptor of the file is
# closed. So all users in a process must share one Lock.
_SHARED: weakref.WeakValueDictionary[tuple[int, Path], Lock] = weakref.WeakValueDictionary()


def lock(path: Path, *, wait: bool = False) -> Lock:
    """Lock the file `path` against other processes, or renew a lock that this one may have lost.

    Raises LockedError if it is taken, and another OSError if it cannot be locked at all.
    """
    path = path.parent.resolve() / path.name
    key = (os.getpid(), path)
    while True:
        held = _SHARED.get(key)
        if held is None or not held.release.alive:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            held = _SHARED[key] = Lock(path, descriptor)
        try:
            _take(held.descriptor, wait)
        except OSError:
            held.release()
            raise
        if _is_at(path, held.descriptor):
            with suppress(OSError):
                holder = f"process {os.getpid()} on {socket.gethostname()}\n"
                os.pwrite(held.descriptor, holder.encode(errors="replace"), 0)
            return held
        held.release()  # its last holder removed the file after it was opened here


def _take(descriptor: int, wait: bool) -> None:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        holder = os.pread(descriptor, 200, 0).decode(errors="replace")
        raise LockedError(holder.partition("\n")[0]) from None


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.lstat(), os.fstat(descriptor))
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return False


def _release(path: Path, descriptor: int, owner: int) -> None:
    if os.getpid() != owner:  # a forked child
        return
    with suppress(OSError):
        try:
            _take(descriptor, wait=False)
        except LockedError:
            raise  # the file is another's
        except OSError:
            pass  # where there are no locks, it is nobody's
        if _is_at(path, descriptor):
            path.unlink()
    with suppress(OSError):
        os.close(descriptor)
