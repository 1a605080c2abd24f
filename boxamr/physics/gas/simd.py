"""Chooses the build of the gas kernel that suits this processor."""

from typing import TYPE_CHECKING

from boxamr.parallel.simd import build_of

__all__ = ["kernel"]

if TYPE_CHECKING:
    from boxamr._kernels import godunov_baseline as kernel
else:
    kernel = build_of("godunov")
