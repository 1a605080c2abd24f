"""Grows a rank's part of the tree, by one sweep per level.

The part holds the rank's active cells, and is refined only at the vertices of those. That adds a
rim of passive cells, thanks to which every vertex has all its cells, and the stacks and the order
of the streams work as on one rank.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

import boxamr._kernels.peano_streams as streams
import boxamr.tree.peano.memory as memory
from boxamr._kernels import Floats, Ints
from boxamr.parallel import Communicator
from boxamr.tree.peano.partition import Partition
from boxamr.tree.peano.refinement import Refinement
from boxamr.tree.peano.visits import corner_bits, rewind

# The time to apply the element matrix to a cell, over that to move its vertices.
_ELEMENT_WORK = 0.4
# Up to this depth the whole tree is built to weigh it. A deeper one does without its last level.
_SHALLOW = 3


class Builder:
    """Makes a `traversal`, and counts the `unknowns` that are this rank's."""

    def __init__(self, refinement: Refinement, partition: Partition, is_parallel: bool) -> None:
        self._refinement, self._partition = refinement, partition
        self.traversal = streams.Traversal(
            partition.dim, partition.depth, partition.start, partition.stop, is_parallel
        )
        self.depth = self.unknowns = 0
        self._refined = 1  # vertices of the deepest level so far

    def grow_to(self, depth: int, comm: Communicator) -> None:
        """Collective."""
        refined = []
        for _ in range(depth):
            refined.append(comm.sum(self._refined))
            memory.check_growth(self._refinement, comm.sum(self.traversal.size), refined, comm)
            with comm.sharing_errors(Exception):
                if self._refined:
                    self.depth, self._refined = self.depth + 1, 0
                    self.traversal.grow(self._classify)

    def _classify(self, table: Ints) -> NDArray[np.uint8]:
        is_new = table[:, streams.LEVEL] == self.depth
        indices = np.compress(is_new, table, axis=0)[:, : self._partition.dim]
        bits = table[:, streams.BITS].astype(np.uint8)
        new = self._refinement.bits(indices, self.depth)
        if len(near := np.flatnonzero(bits[is_new])):
            levels = np.full(len(near), self.depth)
            new[near] |= self._partition.sharing_bits(indices[near], levels)
            new[new & (streams.SHARED | streams.FOREIGN) == streams.FOREIGN] &= ~streams.REFINED
        self.unknowns += int(np.count_nonzero(new & ~streams.SHARED == streams.INSIDE))
        self._refined += int(np.count_nonzero(new & streams.REFINED))
        bits[is_new] = new
        return _packed(bits, self.traversal.width)

    def work(self) -> tuple[Ints, Floats]:
        """The places of this rank's leaves so far, in order, and the work that each will bring."""
        places, work = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        rewind(self.traversal)
        self.traversal.visit(streams.MOVE, partial(self._weigh, places, work), cells=True)
        return np.concatenate(places), np.concatenate(work)

    def _weigh(self, places: list[Ints], work: list[Floats], table: Ints, _: Floats) -> None:
        dim = self._partition.dim
        bits = corner_bits(table, dim)
        is_refined = (bits & streams.REFINED).any(axis=1)
        chosen = self._partition.owns(table[:, streams.PLACE])
        chosen &= ~is_refined | (table[:, streams.LEVEL] == self.depth)
        cost = 1 + _ELEMENT_WORK * (bits & streams.INSIDE).mean(axis=1)
        places.append(table[chosen, streams.PLACE])
        work.append(np.where(is_refined, 3**dim * cost, cost)[chosen])


def _packed(bits: NDArray[np.uint8], width: int) -> NDArray[np.uint8]:
    per_byte = 8 // width
    packed = np.zeros(-(-len(bits) // per_byte), dtype=np.uint8)
    for n in range(per_byte):
        some = bits[n::per_byte]
        packed[: len(some)] |= some << n * width
    return packed


def build(refinement: Refinement, strategy: str, comm: Communicator) -> tuple[Builder, Partition]:
    """Collective. The bits depend on the position alone, so each rank can grow its own part."""
    depth = refinement.deepest
    memory.check_domain(refinement, comm)
    partition = Partition.by_length(refinement.frame.dim, depth, comm)
    if comm.size > 1 and strategy == "work":
        sketch = Builder(refinement, partition, is_parallel=True)
        sketch.grow_to(depth if depth <= _SHALLOW else depth - 1, comm)
        with comm.sharing_errors(Exception):
            places, work = sketch.work()
        partition = partition.by_work(places, work, comm)
    builder = Builder(refinement, partition, comm.size > 1)
    builder.grow_to(depth, comm)
    memory.check_vertices(builder.traversal.size, comm)
    return builder, partition
