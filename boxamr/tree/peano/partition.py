"""The pieces of the curve that the ranks own, and which vertices they share."""

from itertools import pairwise

import numpy as np

from boxamr._kernels import Floats, Ints, Mask
from boxamr._kernels.chains import cut_chain
from boxamr._kernels.peano_streams import FOREIGN, SHARED, places_around
from boxamr.parallel import Communicator
from boxamr.tree.peano.frame import cells_per_axis

# The curve is cut between bundles of cells, of which there are about this many for each rank.
_BUNDLES = 2048


class Partition:
    """Rank k has the places cuts[k] to cuts[k + 1] - 1, which count cells of level `depth`.

    A cell is active on the ranks that have some of its places. A leaf belongs to the first.
    """

    def __init__(self, dim: int, depth: int, cuts: list[int], rank: int) -> None:
        self.dim, self.depth, self.cuts, self.rank = dim, depth, np.array(cuts), rank
        self.start, self.stop = cuts[rank : rank + 2] if cuts[rank] < cuts[rank + 1] else (0, 0)
        self._is_filled = np.array([a < b for a, b in pairwise(cuts)])

    @classmethod
    def by_length(cls, dim: int, depth: int, comm: Communicator) -> "Partition":
        cuts = [3 ** (dim * depth) * rank // comm.size for rank in range(comm.size + 1)]
        return cls(dim, depth, cuts, comm.rank)

    def by_work(self, places: Ints, work: Floats, comm: Communicator) -> "Partition":
        """The cuts that even out the work of all ranks' cells, given in curve order. Collective."""
        stride = 1 + comm.sum(len(places)) // (_BUNDLES * comm.size)
        firsts = np.arange(0, len(places), stride)
        bundles = comm.allgather((places[firsts], np.add.reduceat(work, firsts)))
        starts, weights = (np.concatenate(column) for column in zip(*bundles, strict=True))
        openers = np.searchsorted(cut_chain(weights, comm.size), np.arange(comm.size + 1))
        cuts = np.append(starts, self.cuts[-1])[openers].tolist()
        return Partition(self.dim, self.depth, cuts, self.rank)

    def owns(self, places: Ints) -> Mask:
        return (self.start <= places) & (places < self.stop)

    def sharing_bits(self, indices: Ints, levels: Ints) -> Ints:
        """SHARED and FOREIGN. The rank that the curve takes to a vertex first counts it."""
        starts, stops = self._stretches_around(indices, levels)
        is_touched = ((starts < self.stop) & (stops > self.start)).any(axis=0)
        is_earlier, is_later = starts.min(axis=0) < self.start, stops.max(axis=0) > self.stop
        bits = SHARED * (is_earlier | is_later) + FOREIGN * is_earlier
        return np.where(is_touched, bits, FOREIGN)

    def sharers(self, indices: Ints, levels: Ints) -> dict[int, Mask]:
        """For each other rank that has cells at some of the vertices: at which."""
        starts, stops = self._stretches_around(indices, levels)
        found = {}
        # All ranks meet at the coarse vertices, so the many fine ones are sifted by range first.
        lowest, highest = starts.min(axis=0), stops.max(axis=0)
        for rank in np.flatnonzero(self._is_filled).tolist():
            if rank != self.rank:
                start, stop = self.cuts[rank : rank + 2]
                meets = (lowest < stop) & (highest > start)
                meets[meets] = ((starts[:, meets] < stop) & (stops[:, meets] > start)).any(axis=0)
                if meets.any():
                    found[rank] = meets
        return found

    def _stretches_around(self, indices: Ints, levels: Ints) -> tuple[Ints, Ints]:
        """Where the curve enters and leaves the cells [corner, vertex]."""
        spans = cells_per_axis(self.depth - levels) ** self.dim
        starts = places_around(indices, levels) * spans
        return starts, starts + spans
