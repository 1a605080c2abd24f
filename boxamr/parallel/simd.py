"""Chooses the vector instructions that the kernels and the compiler use."""

import importlib
import os
from types import ModuleType

from boxamr._kernels.processor import instruction_sets
from boxamr.errors import InputError


def instruction_set() -> str:
    """The widest that the processor has, unless BOXAMR_SIMD names another."""
    usable = instruction_sets()
    chosen = os.environ.get("BOXAMR_SIMD") or usable[-1]
    if chosen not in usable:
        raise InputError(
            f"BOXAMR_SIMD is {chosen!r}, but this machine can run: {', '.join(usable)}"
        )
    return chosen


def build_of(kernel: str) -> ModuleType:
    """Of a kernel that is compiled once per instruction set."""
    return importlib.import_module(f"boxamr._kernels.{kernel}_{instruction_set()}")
