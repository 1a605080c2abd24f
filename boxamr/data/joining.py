"""Lets a rank store its neighbouring boxes as one, while users see them as they were cut.

No result depends on the cut, and joined boxes have fewer ghost cells to hold, fill and sweep.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxamr._kernels import Floats
from boxamr._kernels.joining import join
from boxamr._kernels.planning import plan_overlaps
from boxamr.balance import DistributionMapping
from boxamr.data.ghost_watch import Ghosts, GhostWatch
from boxamr.data.layout import Layout
from boxamr.data.multifab import MultiFab
from boxamr.data.plan import CopyPlan
from boxamr.index import BoxArray

# By dimension. Larger boxes sweep no faster.
_LONGEST = {1: (4096, 1, 1), 2: (256, 128, 1), 3: (192, 64, 32)}
_BOXES_PER_THREAD = 4
# Every rank joins all boxes, which takes about as long for each as a step of a few cells.
_CELLS_PER_BOX = 100


class Cut(NamedTuple):
    boxes: BoxArray
    mapping: DistributionMapping


def joined_cut(boxes: BoxArray, mapping: DistributionMapping) -> Cut | None:
    """The same cells on the same ranks in fewer boxes, if that can be had and pays."""
    comm = mapping.comm
    share = boxes.size / comm.size
    if len(boxes) <= 1 or len(boxes) * _CELLS_PER_BOX > max(share, 1e6):
        return None
    most = share / (_BOXES_PER_THREAD * comm.threads) if comm.threads > 1 else np.inf
    corners, owners = join(boxes.bounds, mapping.owners, np.array(_LONGEST[boxes.dim]), most)
    if len(corners) == len(boxes):
        return None
    fewer = BoxArray.of_pieces(corners, boxes.dim)
    return Cut(fewer, DistributionMapping(fewer, comm=comm, n_ranks=mapping.n_ranks, owners=owners))


def _parting(own: Layout, joined: Layout) -> CopyPlan:
    """Copies each whole array out of that of the joined box which holds it."""

    def build() -> CopyPlan:
        hits = joined.index.hits(own.grown(own.local, 0))
        hits[:, -6:] = own.grown(own.local, own.ghosts)[hits[:, 0]].reshape(-1, 6)
        return CopyPlan(plan_overlaps(own.placement, own.local, joined.placement, hits), own.comm)

    return own.cached(joined, "parting", build)


class JoinableMultiFab(MultiFab):
    """Its values lie either in its own buffer, or in a twin on the `joined` cut. They start unset.

    Whatever reads or writes it as a MultiFab first moves them to its own buffer, with their ghost
    cells. That takes no message, so one rank may do it alone.
    """

    def __init__(self, own: Cut, joined: Cut, names: Sequence[str], ghosts: int) -> None:
        super().__init__(*own, names, ghosts, value=None)
        self._joined_cut = joined
        self._twin: MultiFab | None = None

    @cached_property
    def _buffer(self) -> Floats:
        buffer = vars(self)["_buffer"] = self._layout.allocate(self.components)
        self._watch = GhostWatch(self._layout, buffer, self.components)
        twin, self._twin = self._twin, None
        if twin is not None:
            _parting(self._layout, twin.layout).run(buffer, twin.buffer, self.components)
            if twin.ghost_watch.were_filled() and twin.ghost_watch.look() == Ghosts.FILLED:
                self._watch.note(Ghosts.FILLED)
        return buffer

    @property
    def stored(self) -> MultiFab:
        return self if "_buffer" in vars(self) else self.join()

    @property
    def joined(self) -> MultiFab:
        if self._twin is not None:
            return self._twin
        twin = MultiFab(*self._joined_cut, self.names, self.ghosts, value=None)
        if "_buffer" in vars(self):
            twin.copy_from(self)
        else:
            self._twin = twin
        return twin

    def join(self) -> MultiFab:
        if self._twin is None:
            self._twin, self._watch = self.joined, None
            for name in ("_buffer", "_fabs", "plain_fabs"):
                vars(self).pop(name, None)
        return self._twin

    def spare(self) -> MultiFab:
        own = Cut(self.boxes, self.mapping)
        return JoinableMultiFab(own, self._joined_cut, self.names, self.ghosts)

    def checksum(self, seed: int = 0) -> int:
        return super().checksum(seed) if self._twin is None else self._twin.checksum(seed)
