"""Merges the residuals of the vertices that ranks share.

Each rank's output stream is a subsequence of the one that a single rank would write. Two ranks
thus put out the vertices they share in the same order, and a message needs nothing but numbers.
"""

import zlib

import numpy as np

from boxamr._kernels import Ints, Mask
from boxamr._kernels.peano_streams import BITS, INSIDE, LEVEL, MOVE, REFINED, SHARED, Traversal
from boxamr.parallel import Communicator
from boxamr.tree.peano.partition import Partition


class Interface:
    """A sweep pushes on the `outbox`, and the next pops the sums of q from the `inbox`.

    Creating one is collective.
    """

    def __init__(self, traversal: Traversal, partition: Partition, comm: Communicator) -> None:
        self._comm, self.size = comm, 0
        # By the direction of the sweep and by rank: the vertices of the outbox that it shares.
        self._sharers: dict[bool, dict[int, Mask]] = {}
        for _ in range(2 if comm.size > 1 else 0):
            backward, table = traversal.backward, _shared_vertices(traversal)
            sharers = partition.sharers(table[:, : partition.dim], table[:, LEVEL])
            self._sharers[backward], self.size = sharers, len(table)
            if not backward:
                self._check_agreement(table, sharers)
        self.inbox, self.outbox = np.zeros(self.size), np.zeros(3 * self.size)

    def _check_agreement(self, table: Ints, sharers: dict[int, Mask]) -> None:
        described = table[:, : BITS + 1].copy()
        described[:, BITS] &= INSIDE | REFINED
        digests = {rank: zlib.crc32(described[chosen].data) for rank, chosen in sharers.items()}
        if self._comm.any(self._comm.alltoall(digests) != digests):
            raise ValueError(
                "the ranks disagree about vertices that they share: inside and refine must "
                "depend on their arguments alone, and be the same on all ranks"
            )

    def merge(self, backward: bool) -> list[float]:
        """Fill the inbox after a sweep, and give this rank's scaled r.r, r.q, q.q. Collective."""
        if not self.size:
            return [0.0, 0.0, 0.0]
        sharers = self._sharers[backward]
        r, own, scales = self.outbox.reshape(-1, 3).T
        sends = [(rank, own[chosen]) for rank, chosen in sharers.items()]
        receives = {rank: np.empty_like(part) for rank, part in sends}
        self._comm.start_exchange(sends, list(receives.items()))()
        q = self.inbox
        q[:] = 0
        # In the order of the ranks, so that all copies of a vertex keep the same bits.
        for rank in sorted([*sharers, self._comm.rank]):
            if rank == self._comm.rank:
                q += own
            else:
                q[sharers[rank]] += receives[rank]
        return [float(np.einsum("i,i,i", scales, a, b)) for a, b in ((r, r), (r, q), (q, q))]


def _shared_vertices(traversal: Traversal) -> Ints:
    batches = [np.zeros((0, BITS + 1), dtype=np.int64)]
    traversal.visit(MOVE, lambda table, _: batches.append(table[:, : BITS + 1].copy()), bits=SHARED)
    return np.concatenate(batches)
