"""Replaces coarse data by the mean of the fine data over it."""

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.averaging import average
from boxamr._kernels.rings import average_rings
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import CopyPlan, involved
from boxamr.index import Geometry, bounds


def check_aligned(fine: Layout, ratio: int) -> None:
    """The boxes must fill whole coarse cells."""
    if fine.alignment % checks.integer("ratio", ratio, 1):
        raise ValueError(f"the fine boxes must begin and end at multiples of the ratio, {ratio}")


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

    def __init__(self, coarse: Layout, fine: Layout, ratio: int) -> None:
        check_aligned(fine, ratio)
        ratios, comm = bounds.vector([ratio] * fine.dim, unused=1), fine.comm
        numbers = involved(
            fine, lambda: bounds.refine(coarse.valid[coarse.local], ratios), 0, bounds.NOT_PERIODIC
        )
        found = coarse.index.overlaps(fine.grown(numbers, 0) // ratio)
        numbers, targets, cells = numbers[found.query], found.box, found.bounds
        self.mail: tuple[Layout, Ints, CopyPlan] | None = None
        if comm.size > 1:
            is_sent = coarse.owners[targets] != fine.owners[numbers]
            senders, sent = numbers[is_sent], cells[is_sent]
            packed = Layout(sent, fine.owners[senders], 0, fine.dim, comm)
            self.mail = (
                packed,
                fine.local_regions(senders, bounds.refine(sent, ratios)),
                CopyPlan(coarse, targets[is_sent], sent, packed, np.arange(len(sent)), sent[:, 0]),
            )
            numbers, targets, cells = numbers[~is_sent], targets[~is_sent], cells[~is_sent]
        self.parents = coarse.local_regions(targets, cells)
        self.children = fine.local_regions(numbers, bounds.refine(cells, ratios))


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
    plan = fine.layout.cached(
        coarse.layout, ("averaging", ratio), lambda: _Averaging(coarse.layout, fine.layout, ratio)
    )
    options = fine.components, geometry.axis_offset if geometry else None, fine.comm.threads
    finish = None
    if plan.mail:
        packed, children, send = plan.mail
        means = np.empty(packed.points * fine.components)
        set_means((packed.valid_regions, means), (children, fine.buffer), *options)
        finish = send.start(coarse.buffer, means, fine.components)
    set_means((plan.parents, coarse.buffer), (plan.children, fine.buffer), *options)
    if finish:
        finish()
