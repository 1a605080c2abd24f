"""Memory for buffers that are replaced again and again by others of about their size.

The C library would leave holes between them that none fits in, or return them to the system, whose
fresh pages cost twenty times as much as a copy.
"""

import mmap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from weakref import ref

import numpy as np

from boxamr._kernels import Floats

_LEAST_BYTES = 2**17
_HUGE_PAGE = 2**21
# Room to grow into. Pages cost nothing until they are used.
_ROOM = 1.5
# A free block is let go once that many requests in a row have done without it.
_PATIENCE = 4


@dataclass
class _Block:
    memory: mmap.mmap
    user: Callable[[], Floats | None] = lambda: None
    used: int = 0
    passed_over: int = 0

    @classmethod
    def for_bytes(cls, size: int) -> "_Block":
        # Linux aligns a mapping of whole huge pages.
        room = -(-int(_ROOM * size) // _HUGE_PAGE) * _HUGE_PAGE
        try:
            return cls(mmap.mmap(-1, room, flags=mmap.MAP_PRIVATE))
        except (OSError, OverflowError) as error:
            raise MemoryError(f"cannot allocate {size:,} bytes") from error

    def fits(self, size: int) -> bool:
        return self.used / _ROOM <= size <= len(self.memory)

    def lend(self, size: int) -> Floats:
        if size > self.used:
            self.used = size
            with suppress(AttributeError, OSError):  # not every system has them
                self.memory.madvise(mmap.MADV_HUGEPAGE, 0, size - size % _HUGE_PAGE)
        values = np.frombuffer(self.memory, count=size // 8)
        self.user, self.passed_over = ref(values), 0
        return values


class Storage:
    """Lends a block again once no array refers to it."""

    def __init__(self) -> None:
        self._blocks: list[_Block] = []
        # glibc keeps only as much freed memory as twice the largest block that it has seen freed.
        # It will not see ours, and would pay for fresh pages under every temporary array.
        np.empty(_HUGE_PAGE, dtype=np.uint8)

    def take(self, count: int) -> Floats:
        """That many uninitialised values."""
        size, chosen = 8 * count, None
        for block in self._blocks:
            if block.user() is None:
                if chosen is None and block.fits(size):
                    chosen = block
                else:
                    block.passed_over += 1 if block.fits(size) else _PATIENCE
        self._blocks = [block for block in self._blocks if block.passed_over < _PATIENCE]
        if chosen is None:
            if size < _LEAST_BYTES:
                return np.empty(count)
            chosen = _Block.for_bytes(size)
            self._blocks.append(chosen)
        return chosen.lend(size)
