"""Turns estimates of the error into marks."""

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Ints
from boxamr.unstructured.arguments import owned_sizes
from boxamr.unstructured.flat_mesh import FlatMesh
from boxamr.unstructured.forest import MAX_LEVEL

_BINS = 512
_DECADES = 8  # between the largest error and the smallest that counts


def mark_largest(
    mesh: FlatMesh, errors: ArrayLike, fraction: float = 0.5, *, max_level: int = MAX_LEVEL
) -> Ints:
    """Marks of +1 for the worst elements that hold that fraction of the squared error. Collective.

    This is the rule of Dörfler (1996), with errors within 4 % of each other taken as equal, so that
    no sort across ranks is needed. Elements of `max_level` are left out.
    """
    comm = mesh.comm
    with comm.sharing_errors(TypeError, ValueError):
        own = owned_sizes("errors", errors, mesh, "element")
        if not 0 < checks.finite("fraction", fraction) <= 1:
            raise ValueError(f"fraction must be above 0 and at most 1, not {fraction}")
        finest = min(checks.integer("max_level", max_level, 0), MAX_LEVEL)
        own[mesh.levels[: len(own)] >= finest] = 0
    marks = np.zeros(mesh.n_elements, dtype=np.int64)
    if largest := comm.max(own.max(initial=0)):
        ratios = np.maximum(own / largest, 10.0**-_DECADES)
        bins = (-np.log10(ratios) * (_BINS / _DECADES)).astype(np.int64)
        counts = sum(comm.allgather(np.bincount(bins, minlength=_BINS + 1)))
        shares = np.cumsum(counts * 100.0 ** (-np.arange(_BINS + 1) * _DECADES / _BINS))
        last = _BINS if fraction == 1 else np.searchsorted(shares, fraction * shares[-1])
        marks[: len(own)] = (bins <= last) & (own > 0)
    mesh.exchange_elements(marks)
    return marks
