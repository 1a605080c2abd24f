"""Finds the limits on a job's memory, and holds a need against them."""

import math
import os
import re
import resource
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from boxamr.errors import TooLargeError

T = TypeVar("T")
# The allocator keeps freed memory for reuse, so this much of what a process holds is not counted.
_REUSABLE = 128e6
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
_USUAL_MOUNTS = (("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory"))


class Ranks(Protocol):
    """A Communicator, which lies above this module."""

    def allgather(self, value: T) -> list[T]: ...


class _Limit(NamedTuple):
    """Ranks with equal limits share the bytes. `counts` is a row of /proc/self/status."""

    holder: str
    place: tuple[object, ...]
    size: int
    counts: str = "RssAnon"


def _text(path: Path | str) -> str:
    with suppress(OSError):
        return Path(path).read_text(errors="surrogateescape")
    return ""


def _own_cgroups() -> Iterator[tuple[Path, str]]:
    """The directories of this process's cgroup and of all above it, and their limits' files."""
    paths = dict.fromkeys(_LIMIT_FILES, "/")
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)", _text("/proc/self/cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = path
    mounts = list(_USUAL_MOUNTS)
    for line in _text("/proc/self/mountinfo").splitlines():
        if found := re.search(r" - (cgroup2|cgroup(?= .*\bmemory\b)) ", line):
            mounts.append((found[1], *line.split()[3:5]))  # type: ignore[arg-type]
    for kind, root, mount in mounts:
        # A container may see only a part of the hierarchy, and ".." leads out of that.
        own = Path(paths[kind])
        if own.is_relative_to(root) and ".." not in own.parts:
            own = own.relative_to(root)
            yield from ((mount / group, _LIMIT_FILES[kind]) for group in (own, *own.parents))


def _limits() -> list[_Limit]:
    """Those on this process, from the most widely shared to its own."""
    host = os.uname().nodename
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [_Limit("the machine", (host,), physical)]
    for directory, name in sorted(set(_own_cgroups())):
        if (size := _text(directory / name).strip()).isdecimal():
            limits.append(_Limit("the job's cgroup", (host, str(directory)), int(size)))
    for flag, kind, row in (
        ("-v", resource.RLIMIT_AS, "VmSize"),
        ("-d", resource.RLIMIT_DATA, "VmData"),
    ):
        if (most := resource.getrlimit(kind)[0]) >= 0:
            limits.append(_Limit(f"a process under ulimit {flag}", (host, os.getpid()), most, row))
    return limits


def _held() -> dict[str, float]:
    rows = re.findall(r"^(\w+):\s+(\d+) kB", _text("/proc/self/status"), re.M)
    return {name: max(0, 1024 * int(size) - _REUSABLE) for name, size in rows}


def check_fits(what: str, needed: float, comm: Ranks) -> None:
    """See `Communicator.check_memory`."""
    needs: dict[_Limit, float] = defaultdict(float)
    in_use: dict[_Limit, float] = defaultdict(float)
    for need, limits, held in comm.allgather((needed, _limits(), _held())):
        for limit in limits:
            needs[limit] += need
            in_use[limit] += held.get(limit.counts, 0)
    exceeded = [limit for limit in needs if needs[limit] + in_use[limit] > limit.size]
    if exceeded:
        limit = min(exceeded, key=lambda limit: limit.size)
        taken = f", of which {in_words(in_use[limit])} or more is in use" if in_use[limit] else ""
        raise TooLargeError(
            f"{what} would need at least {in_words(needs[limit])} of memory, and {limit.holder} "
            f"has {in_words(limit.size)}{taken}"
        )


def available_bytes(comm: Ranks) -> float:
    """The most that all ranks together could hold within their limits. Collective."""
    return _capacity(comm.allgather(_limits()))


def _capacity(ranks: Sequence[Sequence[_Limit]]) -> float:
    if not all(ranks):
        return math.inf
    sharers = defaultdict(list)
    for widest, *others in ranks:
        sharers[widest].append(others)
    return sum(min(limit.size, _capacity(others)) for limit, others in sharers.items())


def in_words(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    rounded = float(f"{size:.3g}")
    power = sum(rounded >= 1000**n for n in range(1, len(units)))
    return f"{rounded / 1000**power:.3g} {units[power]}"
