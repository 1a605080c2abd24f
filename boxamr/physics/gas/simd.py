"""Chooses the build of the gas kernel that suits this processor."""

import importlib
import os
from typing import TYPE_CHECKING

from boxamr._kernels.processor import instruction_sets
from boxamr.errors import InputError

__all__ = ["instruction_set", "instruction_sets", "kernel"]


def instruction_set() -> str:
    """The widest that the processor has, unless BOXAMR_SIMD names another."""
    usable = instruction_sets()
    chosen = os.environ.get("BOXAMR_SIMD") or usable[-1]
    if chosen not in usable:
        raise InputError(
            f"BOXAMR_SIMD is {chosen!r}, but this machine can run: {', '.join(usable)}"
        )
    return chosen


if TYPE_CHECKING:
    from boxamr._kernels import godunov_baseline as kernel
else:
    kernel = importlib.import_module(f"boxamr._kernels.godunov_{instruction_set()}")
