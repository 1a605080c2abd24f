"""Replaces coarse data by the mean of the fine data over it."""

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.averaging import average
from boxamr._kernels.planning import plan_averaging
from boxamr._kernels.rings import average_rings
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import CopyPlan, involved
from boxamr.index import Geometry, bounds


def check_aligned(fine: MultiFab, ratio: int) -> None:
    """The boxes must fill whole coarse cells."""
    if not fine.boxes.is_aligned(checks.integer("ratio", ratio, 1)):
        raise ValueError(f"the fine boxes must begin and end at multiples of the ratio, {ratio}")


def are_alike_cells(fine: MultiFab, coarse: MultiFab) -> bool:
    is_centred = fine.centering == coarse.centering == "cell"
    return is_centred and fine.dim == coarse.dim and fine.components == coarse.components


def over_own(fine: Layout, coarse: Layout, ratio: int, reach: int, period: Ints) -> Ints:
    """At least the fine boxes that this rank owns, or within reach of its coarse ones."""

    def supplied() -> Ints:
        ratios = bounds.vector([ratio] * fine.dim, unused=1)
        return bounds.refine(coarse.valid[coarse.local], ratios)

    return involved(fine, supplied, reach, period)


def set_means(
    coarse: tuple[Ints, Floats],
    fine: tuple[Ints, Floats],
    components: int,
    axis_offset: float | None,
    threads: int,
) -> None:
    """Set regions of a buffer to the means, by volume or by area, of those of another."""
    if axis_offset is None:
        average(*coarse, *fine, components, threads)
    else:
        average_rings(*coarse, *fine, components, axis_offset)


class _Averaging:
    """Means go straight to a coarse box of the same rank. The others are packed, and sent."""

    def __init__(self, coarse: Layout, fine: MultiFab, ratio: int) -> None:
        check_aligned(fine, ratio)
        layout = fine.layout
        numbers = over_own(layout, coarse, ratio, 0, bounds.NOT_PERIODIC)
        hits = coarse.index.hits(layout.grown(numbers, 0) // ratio)
        self.parents, self.children, mail = plan_averaging(
            coarse.placement, layout.placement, numbers, hits, ratio
        )
        self.mail = mail and (mail[0], mail[1], CopyPlan(mail[2], layout.comm))


def average_down(
    fine: MultiFab, coarse: MultiFab, ratio: int, geometry: Geometry | None = None
) -> None:
    """Set each cell of `coarse` that `fine` covers to the mean of its children. Collective.

    The coarse `geometry` is needed in r-z.
    """
    checks.instance("fine", fine, MultiFab)
    checks.instance("coarse", coarse, MultiFab)
    if not are_alike_cells(fine, coarse):
        raise ValueError(f"cannot average {fine} down to {coarse}")
    if not fine.comm.matches(coarse.comm):
        raise ValueError("cannot average between MultiFabs on different communicators")
    if geometry is not None and geometry.dim != fine.dim:
        raise ValueError(f"the geometry is {geometry.dim}D, but the data is {fine.dim}D")
    plan = fine.layout.cached(
        coarse.layout, ("averaging", ratio), lambda: _Averaging(coarse.layout, fine, ratio)
    )
    options = fine.components, geometry.axis_offset if geometry else None, fine.comm.threads
    finish = None
    if plan.mail:
        packed, children, send = plan.mail
        means = np.empty(send.source_points * fine.components)
        set_means((packed, means), (children, fine.buffer), *options)
        finish = send.start(coarse.buffer, means, fine.components)
    set_means((plan.parents, coarse.buffer), (plan.children, fine.buffer), *options)
    if finish:
        finish()
