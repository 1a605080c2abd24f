"""Keeps LLVM's library out of the process's memory between compilations.

Loading and using it maps some 60 MB of its file, which schedulers count against every rank.
"""

import ctypes
import mmap
import re
from functools import cache
from pathlib import Path

_READ_ONLY_PART = re.compile(
    r"^(\w+)-(\w+) r-.p [^\n]*libllvmlite[^\n]*\n.*?^Anonymous: +(\d+) kB", re.MULTILINE | re.DOTALL
)


@cache
def _unchanged_parts() -> list[tuple[int, int]]:
    """The addresses of those that the system can read from the file again. Only Linux tells."""
    try:
        parts = _READ_ONLY_PART.findall(Path("/proc/self/smaps").read_text(errors="replace"))
    except OSError:
        return []
    return [(int(start, 16), int(end, 16)) for start, end, changed in parts if changed == "0"]


def release_library_pages() -> None:
    for start, end in _unchanged_parts():
        address, size = ctypes.c_void_p(start), ctypes.c_size_t(end - start)
        ctypes.CDLL(None).madvise(address, size, mmap.MADV_DONTNEED)
