"""Copy plans: the one mechanism that moves data, within a rank and between ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import run_transfers
from boxamr.data.layout import Layout
from boxamr.index import bounds
from boxamr.parallel.communicator import Message

# Columns of a row, as in struct Transfer of kernels/data/windows.pxd.
_TARGET, _SOURCE = 0, 5
_START, _CORNER, _COMPONENT_STRIDE = 0, 1, 4
_NO_SHIFT = np.zeros(3, dtype=np.int64)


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

    def __init__(self, rows: Ints, peers: Ints, sizes: Ints) -> None:
        self.rows = rows
        self.points = int(sizes.sum())
        ranks, first_rows = np.unique(peers, return_index=True)
        starts = (np.cumsum(sizes) - sizes)[first_rows].tolist()
        self._extents = list(zip(ranks.tolist(), starts, [*starts[1:], self.points], strict=False))

    def messages(self, buffer: Floats, components: int) -> list[Message]:
        return [(rank, buffer[a * components : b * components]) for rank, a, b in self._extents]


class CopyPlan:
    """Block n is corners[n] of target box targets[n]; it comes from source box sources[n],
    where its low corner is source_lo[n].

    Each rank passes at least the blocks that it sends or receives, all in one common order.
    `kinds` choose each block's row of factors when the plan runs.
    """

    def __init__(
        self,
        target: Layout,
        targets: Ints,
        corners: Ints,
        source: Layout,
        sources: Ints,
        source_lo: Ints,
        kinds: Ints | int = 0,
    ) -> None:
        self._comm = target.comm
        self._points = (target.points, source.points)
        shapes = bounds.shapes(corners)
        windows = target.windows(targets, corners[:, 0]), source.windows(sources, source_lo)
        rows = np.column_stack([*windows, shapes, np.broadcast_to(kinds, len(shapes))])
        self._mail: tuple[_Mail, _Mail] | None = None
        receivers, senders = target.owners[targets], source.owners[sources]
        receiving, sending = receivers == self._comm.rank, senders == self._comm.rank
        self._local = np.ascontiguousarray(rows[receiving & sending])

        def mail(chosen: Ints, peers: Ints, packed_side: int) -> _Mail:
            chosen = chosen[np.argsort(peers[chosen], kind="stable")]
            packing = np.ascontiguousarray(rows[chosen])
            packing[:, packed_side : packed_side + 5] = packed_windows(shapes[chosen])
            return _Mail(packing, peers[chosen], shapes[chosen].prod(axis=1))

        # The places among the target's local boxes of those that get no message, and of the rest.
        waits = np.zeros(len(target.local), dtype=bool)
        waits[np.searchsorted(target.local, targets[receiving & ~sending])] = True
        self.stages = np.flatnonzero(~waits), np.flatnonzero(waits)
        if (receiving != sending).any():
            self._mail = (
                mail(np.flatnonzero(sending & ~receiving), receivers, _TARGET),
                mail(np.flatnonzero(receiving & ~sending), senders, _SOURCE),
            )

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
        pack = _rebased(outgoing.rows, _SOURCE, *origin) if between else outgoing.rows
        unpack = _rebased(incoming.rows, _TARGET, *to) if between else incoming.rows
        sent, received = (np.empty(mail.points * components) for mail in self._mail)
        run_transfers(pack, sent, source, components, later, weight, None, False, threads)
        wait = self._comm.start_exchange(
            outgoing.messages(sent, components), incoming.messages(received, components)
        )
        run_transfers(local, target, source, components, later, weight, factors, add, threads)

        def finish() -> None:
            wait()
            run_transfers(unpack, target, received, components, None, 0, factors, add, threads)

        return finish


def involved(target: Layout, supplied: Ints, reach: Ints, period: Ints) -> Ints:
    """The target boxes that this rank owns, or that lie within reach of the bounds it supplies."""
    if target.comm.size == 1:
        return target.local
    return np.union1d(target.local, target.index.overlaps(bounds.grow(supplied, reach), period).box)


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
        reach = bounds.vector([ghosts] * target.dim)
        numbers = involved(target, source.valid[source.local] - shift, reach, period)
        found = source.index.overlaps(bounds.grow(target.valid[numbers], reach) + shift, period)
        targets, source_lo = numbers[found.query], found.bounds[:, 0] - found.shift
        return CopyPlan(target, targets, found.bounds - shift, source, found.box, source_lo)

    return target.cached(source, ("copy", period.tobytes(), ghosts, shift.tobytes()), build)


def ghost_plan(layout: Layout, period: Ints) -> CopyPlan:
    """Copies valid data to the ghost cells that lie over it."""

    def build() -> CopyPlan:
        reach = bounds.vector([layout.ghosts] * layout.dim)
        numbers = involved(layout, layout.valid[layout.local], reach, period)
        slabs, parents = bounds.shells(layout.valid[numbers], reach)
        found = layout.index.overlaps(slabs, period)
        targets = numbers[parents[found.query]]
        source_lo = found.bounds[:, 0] - found.shift
        return CopyPlan(layout, targets, found.bounds, layout, found.box, source_lo)

    return layout.cached(layout, ("ghosts", period.tobytes()), build)
