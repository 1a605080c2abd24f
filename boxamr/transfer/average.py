"""Replaces coarse data by the mean of the fine data over it."""

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.interpolation import average
from boxamr._kernels.rings import average_rings
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import copy_plan
from boxamr.index import Geometry, bounds


def coarsened_exactly(corners: Ints, ratio: int, dim: int) -> Ints:
    """The bounds in coarse cells, which they must fill."""
    ratios = bounds.vector([checks.integer("ratio", ratio, 1)] * dim, unused=1)
    coarse = corners // ratios
    if not np.array_equal(bounds.refine(coarse, ratios), corners):
        raise ValueError(f"the fine boxes must begin and end at multiples of the ratio, {ratio}")
    return coarse


def means_of(
    parents: Layout, children: Layout, buffer: Floats, components: int, axis_offset: float | None
) -> Floats:
    """A buffer on `parents` with the means, by volume or by area, of one on `children`."""
    means = np.empty(parents.points * components)
    arguments = (parents.valid_regions, means, children.valid_regions, buffer, components)
    if axis_offset is None:
        average(*arguments, parents.comm.threads)
    else:
        average_rings(*arguments, axis_offset)
    return means


def average_down(
    fine: MultiFab, coarse: MultiFab, ratio: int, geometry: Geometry | None = None
) -> None:
    """Set each cell of `coarse` that `fine` covers to the mean of its children. Collective.

    The coarse `geometry` is needed in r-z.
    """
    for name, data in (("fine", fine), ("coarse", coarse)):
        checks.instance(name, data, MultiFab)
        if (data.dim, data.components, data.centering) != (fine.dim, fine.components, "cell"):
            raise ValueError(f"cannot average {fine} down to {coarse}")
    if not fine.comm.matches(coarse.comm):
        raise ValueError("cannot average between MultiFabs on different communicators")
    if geometry is not None and geometry.dim != fine.dim:
        raise ValueError(f"the geometry is {geometry.dim}D, but the data is {fine.dim}D")
    children = fine.layout

    def lay_out_parents() -> Layout:
        corners = coarsened_exactly(children.valid, ratio, fine.dim)
        return Layout(corners, children.owners, 0, fine.dim, fine.comm)

    parents = children.cached(children, ("parents", ratio), lay_out_parents)
    axis_offset = None if geometry is None else geometry.axis_offset
    means = means_of(parents, children, fine.buffer, fine.components, axis_offset)
    copy_plan(coarse.layout, parents).run(coarse.buffer, means, fine.components)
