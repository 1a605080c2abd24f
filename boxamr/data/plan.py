"""Copy plans: the one mechanism that moves data, within a rank and between ranks."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import run_transfers
from boxamr._kernels.planning import pack, plan_transfers
from boxamr.data.layout import Layout
from boxamr.index import bounds
from boxamr.parallel.communicator import Message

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


class _Mail:
    """The rows that pack or unpack one buffer, which holds a single message per peer."""

    def __init__(self, addressed: Ints, is_leaving: bool) -> None:
        self.rows, self._extents = pack(
            addressed, addressed[:, -1].argsort(kind="stable"), is_leaving
        )
        self.points = self._extents[-1][2] if self._extents else 0

    def messages(self, buffer: Floats, components: int) -> list[Message]:
        return [(rank, buffer[a * components : b * components]) for rank, a, b in self._extents]


class CopyPlan:
    """Block n is corners[n] of target box targets[n]; it comes from source box sources[n],
    where its low corner is source_lo[n].

    Each rank passes at least the blocks that it sends or receives, all in one common order.
    `kinds` choose each block's row of factors when the plan runs. `ghosts_only` leaves out the
    valid cells of the targets.
    """

    def __init__(
        self,
        target: Layout,
        targets: Ints,
        corners: Ints,
        source: Layout,
        sources: Ints,
        source_lo: Ints,
        kinds: Ints | None = None,
        ghosts_only: bool = False,
    ) -> None:
        self._comm = target.comm
        self._points = (target.points, source.points)
        self._local, mail = plan_transfers(
            target.placement,
            targets,
            corners,
            source.placement,
            sources,
            source_lo,
            kinds,
            ghosts_only,
        )
        self._mail = mail and (_Mail(mail[0], True), _Mail(mail[1], False))
        self._target = target.placement

    @classmethod
    def of_overlaps(
        cls,
        target: Layout,
        numbers: Ints,
        source: Layout,
        found: bounds.Overlaps,
        ghosts_only: bool = False,
    ) -> "CopyPlan":
        """From where the source's boxes meet queries, of which n is in target box numbers[n]."""
        targets, source_lo = numbers[found.query], found.bounds[:, 0] - found.shift
        return cls(target, targets, found.bounds, source, found.box, source_lo, None, ghosts_only)

    @cached_property
    def stages(self) -> tuple[Ints, Ints]:
        """The places among the target's local boxes of those that get no message, and the rest."""
        starts = self._target.starts[self._target.local]
        waits = np.zeros(len(starts), dtype=bool)
        if self._mail:
            waits[starts.searchsorted(self._mail[1].rows[:, _TARGET + _START])] = True
        return (~waits).nonzero()[0], waits.nonzero()[0]

    @property
    def points_sent(self) -> int:
        return self._mail[0].points if self._mail else 0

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
        expected = (self._points[0] * to[0], self._points[1] * origin[0])
        if (target.size, source.size) != expected or (
            later is not None and later.size != source.size
        ):
            raise ValueError("the buffers do not have the layouts that the plan was made for")
        local, threads = self._local, self._comm.threads
        if between:
            local = _rebased(_rebased(local, _TARGET, *to), _SOURCE, *origin)
        if self._mail is None:
            run_transfers(local, target, source, components, later, weight, factors, add, threads)
            return lambda: None
        outgoing, incoming = self._mail
        packing = _rebased(outgoing.rows, _SOURCE, *origin) if between else outgoing.rows
        unpacking = _rebased(incoming.rows, _TARGET, *to) if between else incoming.rows
        sent = np.empty(outgoing.points * components)
        received = np.empty(incoming.points * components)
        run_transfers(packing, sent, source, components, later, weight, None, False, threads)
        wait = self._comm.start_exchange(
            outgoing.messages(sent, components), incoming.messages(received, components)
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
        found = source.index.overlaps(target.grown(numbers, ghosts) + shift, period)
        found = found._replace(bounds=found.bounds - shift, shift=found.shift - shift)
        return CopyPlan.of_overlaps(target, numbers, source, found)

    return target.cached(source, ("copy", period.tobytes(), ghosts, shift.tobytes()), build)


def ghost_plan(layout: Layout, period: Ints) -> CopyPlan:
    """Copies valid data to the ghost cells that lie over it."""

    def build() -> CopyPlan:
        numbers = involved(layout, lambda: layout.valid[layout.local], layout.ghosts, period)
        found = layout.index.overlaps(layout.grown(numbers, layout.ghosts), period)
        return CopyPlan.of_overlaps(layout, numbers, layout, found, ghosts_only=True)

    return layout.cached(layout, ("ghosts", period.tobytes()), build)
