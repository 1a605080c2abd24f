"""Shares the clustering of a large level among ranks, in a way that their number cannot alter.

Space is parted into tiles of a fixed size, and one rank clusters each.
"""

from collections.abc import Iterator

import numpy as np

from boxamr._kernels import Ints
from boxamr.index import bounds, curves
from boxamr.parallel import Communicator

_DEPTH = 20  # tiles that lie 2**20 apart share a place, and so a rank


def _groups(labels: Ints) -> Iterator[Ints]:
    """The numbers of the rows that are equal, group by group, with the last column leading."""
    order = np.lexsort(labels.T)
    changes = np.flatnonzero(np.diff(labels[order], axis=0).any(axis=1))
    return iter(np.split(order, changes + 1) if len(order) else ())


class Tiles:
    """Cubes of `side` blocks. They go to the ranks in turn, along Hilbert's curve."""

    def __init__(self, side: int, dim: int, comm: Communicator) -> None:
        self._dim, self._comm = dim, comm
        self._shape = bounds.vector([side] * dim, unused=1)

    def _places(self, blocks: Ints) -> Ints:
        """Along the curve, of the tiles in which the bounds begin."""
        tiles = (blocks[:, 0] // self._shape)[:, : self._dim]
        return curves.hilbert(tiles % 2**_DEPTH, _DEPTH)

    def ranks(self, blocks: Ints) -> Ints:
        """Of the tiles in which the bounds begin."""
        return self._places(blocks) % self._comm.size

    def parcels(self, blocks: Ints) -> dict[int, Ints]:
        """The bounds, cut where tiles end, by the rank of their tile."""
        reached = blocks // self._shape
        parents, steps = bounds.lattices(bounds.shapes(reached))
        tiles = bounds.refine(bounds.of_points(reached[parents, 0] + steps), self._shape)
        pieces = bounds.intersect(blocks[parents], tiles)
        ranks = self.ranks(pieces)
        return {int(ranks[rows[0]]): pieces[rows] for rows in _groups(ranks[:, None])}

    def own(self, blocks: Ints) -> list[Ints]:
        """For each of this rank's tiles, the parts of all ranks' bounds in it. Collective."""
        arrived = np.concatenate([blocks[:0], *self._comm.alltoall(self.parcels(blocks)).values()])
        return [arrived[rows] for rows in _groups(arrived[:, 0] // self._shape)]

    def labelled(self, clusters: Ints) -> Ints:
        """Rows of (place, lo, hi), as they travel."""
        return np.column_stack([self._places(clusters), clusters.reshape(-1, 6)])

    def joined(self, clusters: Ints) -> Ints:
        """All ranks' clusters, along the curve, so that neighbours stay together. Collective."""
        rows = self._comm.concatenate(self.labelled(clusters))
        return rows[:, 1:].take(np.argsort(rows[:, 0], kind="stable"), axis=0).reshape(-1, 2, 3)
