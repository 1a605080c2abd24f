"""Replaces coarse data by the mean of the fine data over it."""

import numpy as np

from boxamr import checks
from boxamr._kernels import Ints
from boxamr._kernels.interpolation import average
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import copy_plan
from boxamr.index import bounds


def coarsened_exactly(corners: Ints, ratio: int, dim: int) -> Ints:
    """The bounds in coarse cells, which they must fill."""
    ratios = bounds.vector([checks.integer("ratio", ratio, 1)] * dim, unused=1)
    coarse = corners // ratios
    if not np.array_equal(bounds.refine(coarse, ratios), corners):
        raise ValueError(f"the fine boxes must begin and end at multiples of the ratio, {ratio}")
    return coarse


def average_down(fine: MultiFab, coarse: MultiFab, ratio: int) -> None:
    """Set each cell of `coarse` that `fine` covers to the mean of its children. Collective."""
    for name, data in (("fine", fine), ("coarse", coarse)):
        checks.instance(name, data, MultiFab)
        if (data.dim, data.components, data.centering) != (fine.dim, fine.components, "cell"):
            raise ValueError(f"cannot average {fine} down to {coarse}")
    if not fine.comm.matches(coarse.comm):
        raise ValueError("cannot average between MultiFabs on different communicators")
    children = fine.layout

    def lay_out_parents() -> Layout:
        corners = coarsened_exactly(children.valid, ratio, fine.dim)
        return Layout(corners, children.owners, 0, fine.dim, fine.comm)

    parents = children.cached(children, ("parents", ratio), lay_out_parents)
    means = np.empty(parents.points * fine.components)
    average(parents.valid_regions, means, children.valid_regions, fine.buffer, fine.components)
    copy_plan(coarse.layout, parents).run(coarse.buffer, means, fine.components)
