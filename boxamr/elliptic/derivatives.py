"""Fluxes and gradients of a solution, as the operator sees them."""

from collections.abc import Sequence

import numpy as np

from boxamr._kernels import Floats
from boxamr.data import MultiFab
from boxamr.elliptic.coefficients import Constants, faces_like
from boxamr.elliptic.composite_operator import CompositeOperator
from boxamr.elliptic.kernel import Stencil
from boxamr.elliptic.resampling import Pull, averaging
from boxamr.elliptic.taps import faces_of_cell, same_point
from boxamr.index import bounds


def fluxes(
    operator: CompositeOperator, u: Sequence[Floats], stencils: Sequence[Stencil] = ()
) -> list[list[MultiFab]]:
    operator.complete(u)
    found = [faces_like(level.cells) for level in operator.levels]
    for n, level in reversed(list(enumerate(operator.levels))):
        stencil = stencils[n] if stencils else level.stencil
        boxes = np.arange(len(level.layout.local))
        for axis, (faces, width) in enumerate(zip(found[n], level.geometry.dx, strict=True)):
            stencil.fluxes(axis, width, faces.layout.valid_regions, boxes, faces.buffer, u[n])
            if n + 1 < len(found):
                fine, inner = found[n + 1][axis], operator.levels[n + 1].geometry
                averaging(faces, level.geometry, fine, inner).run(faces.buffer, fine.buffer)
    return found


def gradient(operator: CompositeOperator, u: Sequence[Floats]) -> list[MultiFab]:
    dim = operator.levels[0].geometry.dim
    slope = Constants(0, [-1] * dim)  # whose flux is the gradient
    stencils = [slope.stencil(level.cells, level.geometry) for level in operator.levels]
    found = []
    for level, slopes in zip(operator.levels, fluxes(operator, u, stencils), strict=True):
        found.append(level.cells.like(list("xyz"[:dim]), 0))
        mean = level.cells.like(1, 0)
        for axis, faces in enumerate(slopes):
            rules = [faces_of_cell if nodal else same_point for nodal in faces.nodal]
            pull = Pull(mean.layout, faces.layout, rules, bounds.NOT_PERIODIC)
            pull.run(mean.buffer, faces.buffer)
            found[-1].copy_from(mean, component=axis)
    return found
