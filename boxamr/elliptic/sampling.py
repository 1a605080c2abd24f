"""Turns what the user gives for a coefficient or a right-hand side into data on a level."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, reductions
from boxamr.data import MultiFab
from boxamr.elliptic.operator import Values
from boxamr.index import Box, Geometry
from boxamr.solvers.conditions import Formula

# A function is called on slabs across x, whose temporary arrays stay in the cache.
_SLAB_POINTS, _THINNEST_SLAB = 2**15, 8


def evaluate(
    name: str, formula: Formula, geometry: Geometry, box: Box, nodal: Sequence[bool], into: Floats
) -> None:
    """A function gets one array per axis, and these broadcast to the points of the box."""
    if not callable(formula):
        into[...] = checks.finite(name, formula)
        return
    x, *others = [
        geometry.face_positions(box, axis)[:-1] if nodal[axis] else centers
        for axis, centers in enumerate(geometry.centers(box))
    ]
    width = max(_SLAB_POINTS * len(x) // into.size, _THINNEST_SLAB)
    for first in range(0, len(x), width):
        slab = slice(first, first + width)
        values = np.asarray(formula(*np.ix_(x[slab], *others)))
        try:
            np.copyto(into[slab], values, casting="same_kind")
        except (TypeError, ValueError):
            raise ValueError(
                f"the function for {name} must give real numbers that broadcast like its "
                f"arguments, not {values.dtype} of shape {values.shape}"
            ) from None


def per_level(name: str, values: Values, levels: int) -> Sequence[Formula | MultiFab]:
    if isinstance(values, MultiFab):
        values = [values]
    if not isinstance(values, list | tuple):
        return [values] * levels  # type: ignore[list-item]
    if len(values) != levels or not all(isinstance(each, MultiFab) for each in values):
        raise ValueError(
            f"{name} must be a number, a function, or a MultiFab for each of {levels} level(s)"
        )
    return values


def check_fits(name: str, data: Any, like: MultiFab) -> None:
    """Refuse all but one component on the same cells; the boxes and ranks may differ."""
    checks.instance(name, data, MultiFab)
    if (data.components, data.centering, data.dim) != (1, like.centering, like.dim):
        raise ValueError(f"{name} must have one {like.centering}-centred component, unlike {data}")
    if data.boxes.size != like.boxes.size or not data.boxes.covers(like.boxes):
        raise ValueError(f"{name} must cover the cells of its level, {like.boxes}, and no others")


def sample(name: str, values: Formula | MultiFab, geometry: Geometry, into: MultiFab) -> MultiFab:
    """Set the valid points of `into`, and refuse values that are not finite. Collective."""
    if isinstance(values, MultiFab):
        check_fits(name, values, into)
        into.copy_from(values)
    with into.comm.sharing_errors(TypeError, ValueError):
        if callable(values):
            for fab in into:
                evaluate(name, values, geometry, fab.box, into.nodal, fab.valid[..., 0])
        elif not isinstance(values, MultiFab):
            into.fill(checks.finite(name, values))
        if not reductions.all_finite(into.layout.valid_regions, into.buffer, 1, into.comm.threads):
            raise ValueError(f"{name} holds a NaN or an infinity")
    return into
