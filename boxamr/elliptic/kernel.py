"""The build of the multigrid kernel that suits this processor."""

from typing import TYPE_CHECKING

from boxamr.parallel.simd import build_of

__all__ = ["Stencil", "WeightedSums", "extend"]

if TYPE_CHECKING:
    from boxamr._kernels import multigrid_baseline as _build
else:
    _build = build_of("multigrid")

Stencil = _build.Stencil
WeightedSums = _build.WeightedSums
extend = _build.extend
