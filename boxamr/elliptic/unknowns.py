"""The uncovered cells of all levels as one flat array, for the Krylov methods."""

from collections.abc import Sequence

import numpy as np

from boxamr._kernels import Floats
from boxamr._kernels.copying import run_transfers
from boxamr._kernels.vectors import fill
from boxamr.data.plan import packed_windows
from boxamr.data.reductions import ExactSum
from boxamr.data.uncovered import Quadrature
from boxamr.parallel import Communicator


class Unknowns:
    """Packs and unpacks the regions of a quadrature, whose volumes weigh the dot product."""

    def __init__(self, quadrature: Quadrature, comm: Communicator) -> None:
        self._volumes, self._comm = quadrature.volumes, comm
        self._packing, self._unpacking, self._packed, self._size = [], [], [], 0
        for regions in quadrature.regions:
            packed = regions.copy()
            packed[:, :5] = packed_windows(regions[:, 5:8])
            packed[:, 0] += self._size
            self._size += int(regions[:, 5:8].prod(axis=1).sum())
            self._packed.append(packed)
            self._packing.append(np.ascontiguousarray(np.hstack([packed[:, :5], regions[:, :9]])))
            self._unpacking.append(np.ascontiguousarray(np.hstack([regions[:, :5], packed[:, :9]])))

    def pack(self, buffers: Sequence[Floats]) -> Floats:
        vector = np.empty(self._size)
        for rows, buffer in zip(self._packing, buffers, strict=True):
            run_transfers(rows, vector, buffer, 1, threads=self._comm.threads)
        return vector

    def unpack(self, buffers: Sequence[Floats], vector: Floats) -> None:
        """All other cells become zero."""
        for rows, buffer in zip(self._unpacking, buffers, strict=True):
            fill(buffer, 0, self._comm.threads)
            run_transfers(rows, buffer, vector, 1, threads=self._comm.threads)

    def dot(self, a: Floats, b: Floats) -> float:
        """The integral of the product. Collective."""
        total, threads = ExactSum(), self._comm.threads
        for regions, volume in zip(self._packed, self._volumes, strict=True):
            total += ExactSum.of_regions(regions, a, 1, 0, factors=b, threads=threads) * volume
        return float(total.over_ranks(self._comm))
