"""Copy plans: the one mechanism that moves data, within a rank and between ranks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import run_transfers
from boxamr._kernels.planning import plan_overlaps
from boxamr.data.layout import Layout
from boxamr.index import bounds
from boxamr.parallel import Communicator

if TYPE_CHECKING:
    from boxamr._kernels.planning import Planned

# Columns of a row, as in struct Transfer of kernels/data/windows.pxd.
_TARGET, _SOURCE = 0, 5
_START, _CORNER, _COMPONENT_STRIDE = 0, 1, 4
_NO_SHIFT = np.zeros(3, dtype=np.int64)
# Up to here a rank has to do with so many of the boxes that it does not pay to look which.
FEW_RANKS = 2


def packed_windows(shapes: Ints) -> Ints:
    """The windows of blocks of those shapes, laid end to end."""
    strides = np.cumprod(shapes, axis=1)
    starts = np.cumsum(strides[:, 2]) - strides[:, 2]
    return np.column_stack([starts, np.zeros_like(starts), strides])


def _rebased(rows: Ints, side: int, width: int, first: int) -> Ints:
    """For a buffer on that side with `width` components, from the `first`."""
    rows = rows.copy()
    window = rows[:, side:]
    window[:, _CORNER] += window[:, _START] * width + window[:, _COMPONENT_STRIDE] * first
    window[:, _START] = 0
    return rows


class CopyPlan:
    """Blocks that go from one buffer to another, as kernels/data/planning.pyx gives them."""

    def __init__(self, planned: "Planned", comm: Communicator) -> None:
        self._target_points, self.source_points, self.rows, self._mail = planned
        self._comm = comm

    def waiting(self, target: Layout) -> NDArray[np.bool_]:
        """Which of the target's local boxes get a message."""
        starts, waits = target.valid_regions[:, _START], np.zeros(len(target.local), dtype=bool)
        if self._mail:
            waits[starts.searchsorted(self._mail[1][0][:, _TARGET + _START])] = True
        return waits

    @property
    def points_sent(self) -> int:
        return self._mail[0][1] if self._mail else 0

    def run(self, target: Floats, source: Floats, components: int, **options: Any) -> None:
        """`start` the copy, and finish it. Collective."""
        self.start(target, source, components, **options)()

    def start(
        self,
        target: Floats,
        source: Floats,
        components: int,
        *,
        later: Floats | None = None,
        weight: float = 0.0,
        factors: Floats | None = None,
        add: bool = False,
        between: tuple[tuple[int, int], tuple[int, int]] | None = None,
    ) -> Callable[[], None]:
        """Copy between buffers on the plan's layouts. The function returned waits for messages.

        With `later`, the value is source + weight (later - source). With `factors`, it is
        factors[kind, component] * source, and `add` adds that to the target. For buffers with more
        components than are copied, `between` has the (number, first copied) of target and source.
        """
        to, origin = between or ((components, 0), (components, 0))
        if (
            target.size != self._target_points * to[0]
            or source.size != self.source_points * origin[0]
            or (later is not None and later.size != source.size)
        ):
            raise ValueError("the buffers do not have the layouts that the plan was made for")
        local, threads = self.rows, self._comm.threads
        if between:
            local = _rebased(_rebased(local, _TARGET, *to), _SOURCE, *origin)
        if self._mail is None:
            run_transfers(local, target, source, components, later, weight, factors, add, threads)
            return lambda: None
        (packing, leaving, sends), (unpacking, arriving, receives) = self._mail
        if between:
            packing = _rebased(packing, _SOURCE, *origin)
            unpacking = _rebased(unpacking, _TARGET, *to)
        sent, received = np.empty(leaving * components), np.empty(arriving * components)
        run_transfers(packing, sent, source, components, later, weight, None, False, threads)
        wait = self._comm.start_exchange(
            [(rank, sent[a * components : b * components]) for rank, a, b in sends],
            [(rank, received[a * components : b * components]) for rank, a, b in receives],
        )
        run_transfers(local, target, source, components, later, weight, factors, add, threads)

        def finish() -> None:
            wait()
            run_transfers(unpacking, target, received, components, None, 0, factors, add, threads)

        return finish


def involved(target: Layout, supplied: Callable[[], Ints], reach: int, period: Ints) -> Ints:
    """At least the target boxes that this rank owns, or within reach of the bounds it supplies."""
    if target.comm.size <= FEW_RANKS:
        return np.arange(len(target.valid))
    near = bounds.grow(supplied(), bounds.vector([reach] * target.dim))
    return np.union1d(target.local, target.index.overlaps(near, period).box)


def copy_plan(
    target: Layout,
    source: Layout,
    period: Ints = bounds.NOT_PERIODIC,
    ghosts: int = 0,
    shift: Ints = _NO_SHIFT,
) -> CopyPlan:
    """Copies the source's valid data to the target's, and to that many of its ghost cells.

    Index i of the target gets index i + shift of the source.
    """

    def build() -> CopyPlan:
        numbers = involved(target, lambda: source.valid[source.local] - shift, ghosts, period)
        hits = source.index.hits(target.grown(numbers, ghosts) + shift, period)
        planned = plan_overlaps(target.placement, numbers, source.placement, hits, False, shift)
        return CopyPlan(planned, target.comm)

    return target.cached(source, ("copy", period.tobytes(), ghosts, shift.tobytes()), build)


def ghost_plan(layout: Layout, period: Ints) -> CopyPlan:
    """Copies valid data to the ghost cells that lie over it."""

    def build() -> CopyPlan:
        numbers = involved(layout, lambda: layout.valid[layout.local], layout.ghosts, period)
        hits = layout.index.hits(layout.grown(numbers, layout.ghosts), period)
        planned = plan_overlaps(layout.placement, numbers, layout.placement, hits, True)
        return CopyPlan(planned, layout.comm)

    return layout.cached(layout, ("ghosts", period.tobytes()), build)
