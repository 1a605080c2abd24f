"""Estimates the memory that levels need, and finds how much there is."""

import math
import os
import resource
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from boxamr.amr.state import State
from boxamr.gridding import LevelRules
from boxamr.index import BoxArray, bounds
from boxamr.parallel import Communicator

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _machine_bytes() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def available_bytes(comm: Communicator) -> float:
    """The memory of all the job's machines, within the limits set on its processes. Collective."""
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    mine = (os.uname().nodename, _machine_bytes(), math.inf if own < 0 else own)
    ranks = comm.allgather(mine)
    machines = {name: size for name, size, _ in ranks}
    return min(sum(machines.values()), sum(limit for _, _, limit in ranks))


def level_bytes(level: int, boxes: BoxArray, states: Sequence[State]) -> float:
    """Old and new values; above level 0, also those from which a coarse step could be retaken."""
    sides = bounds.shapes(boxes.bounds)[:, : boxes.dim].astype(float)
    values = sum((sides + 2 * s.ghosts).prod(axis=1).sum() * len(s.fields) for s in states)
    return float(8 * values * (3 if level else 2))


def base_level_bytes(rules: LevelRules, states: Sequence[State]) -> float:
    """As `level_bytes` for level 0, without making its boxes, which may be too many."""
    sides = list(zip(rules.geometry.domain.shape, rules.max_size.tolist(), strict=False))
    values = sum(
        math.prod(n + 2.0 * state.ghosts * math.ceil(n / longest) for n, longest in sides)
        * len(state.fields)
        for state in states
    )
    return 8 * values * 2


def in_words(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log(max(size, 1), 1000)), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"
