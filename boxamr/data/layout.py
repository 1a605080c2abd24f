"""Where the arrays over a set of boxes lie: on which rank, and where in its buffer."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from boxamr._kernels import Array, Ints
from boxamr.balance import DistributionMapping
from boxamr.index import BoxArray, bounds
from boxamr.parallel import Communicator

T = TypeVar("T")


class Layout:
    """Fortran-ordered arrays, one per box, laid end to end in a buffer on each rank.

    Positions count points, so one layout serves any number of components. The tables that
    `windows` and `regions` give are the structs of kernels/data/windows.pxd.
    """

    def __init__(self, valid: Ints, owners: Ints, ghosts: int, dim: int, comm: Communicator):
        self.valid = valid
        self.owners = owners
        self.ghosts = ghosts
        self.dim = dim
        self.comm = comm
        self.arrays = bounds.grow(valid, bounds.vector([ghosts] * dim))
        self.local = np.flatnonzero(owners == comm.rank)
        shapes = bounds.shapes(self.arrays)
        if shapes.astype(float).prod(axis=1).sum() > 2**56:
            raise MemoryError("these boxes hold more cells than any machine can")
        self._strides = np.cumprod(shapes, axis=1)
        sizes = self._strides[self.local, 2]
        self.points = int(sizes.sum())
        self.starts = np.zeros(len(valid), dtype=np.int64)
        self.starts[self.local] = np.cumsum(sizes) - sizes
        self.token = object()  # stands for this layout without keeping it alive
        self._cache: WeakKeyDictionary[Layout, dict[Hashable, Any]] = WeakKeyDictionary()

    @cached_property
    def index(self) -> bounds.SpatialIndex:
        return bounds.SpatialIndex(self.valid)

    def windows(self, numbers: Ints, lo: Ints) -> Ints:
        """Rows that locate index lo[n] in the array of local box numbers[n]."""
        strides = self._strides[numbers]
        i, j, k = (lo - self.arrays[numbers, 0]).T
        corner = i + j * strides[:, 0] + k * strides[:, 1]
        return np.column_stack([self.starts[numbers], corner, strides])

    def regions(self, numbers: Ints, corners: Ints) -> Ints:
        """Rows that locate bounds corners[n] in the array of local box numbers[n]."""
        lo = corners[:, 0]
        rows = np.hstack([self.windows(numbers, lo), bounds.shapes(corners), lo])
        return np.ascontiguousarray(rows)

    def local_regions(self, numbers: Ints, corners: Ints) -> Ints:
        """As `regions`, for those of the boxes that are local."""
        mine = self.owners[numbers] == self.comm.rank
        return self.regions(numbers[mine], corners[mine])

    @cached_property
    def valid_regions(self) -> Ints:
        return self.regions(self.local, self.valid[self.local])

    @cached_property
    def fab_table(self) -> Ints:
        rows = self.valid_regions[:, [0, 8, 9, 10, 5, 6, 7]]
        return np.frombuffer(rows.tobytes(), dtype=np.int64).reshape(-1, 7)

    @cached_property
    def distinct_regions(self) -> Ints:
        """The valid regions, with a point that several boxes share left to the first of them."""
        pieces, numbers = self.index.uncovered(self.valid, earlier_only=True)
        return self.local_regions(numbers, pieces)

    def array(self, buffer: Array, number: int, components: int) -> Array:
        """The part of the buffer that belongs to a local box, ghost cells included."""
        start = self.starts[number] * components
        flat = buffer[start : start + self._strides[number, 2] * components]
        lo, hi = self.arrays[number, :, : self.dim]
        return flat.reshape((*(hi - lo + 1).tolist(), components), order="F")

    def cached(
        self, other: "Layout", key: Hashable, build: Callable[[], T], version: object = None
    ) -> T:
        """What `build` gives, kept while both layouts live and the version stays the same.

        It must not refer to `other`.
        """
        entries = self._cache.setdefault(other, {})
        entry = entries.get(key)
        if entry is None or entry[0] != version:
            entry = entries[key] = (version, build())
        return cast(T, entry[1])


# MultiFabs on the same boxes share a layout, and so its plans, for as long as the mapping lives.
_shared: WeakKeyDictionary[DistributionMapping, dict[Hashable, Layout]] = WeakKeyDictionary()


def shared_layout(
    boxes: BoxArray, mapping: DistributionMapping, ghosts: int, nodal: tuple[bool, ...] = ()
) -> Layout:
    layouts = _shared.setdefault(mapping, {})
    key = (boxes, ghosts, nodal if any(nodal) else ())
    if key not in layouts:
        valid = boxes.bounds.copy()
        valid[:, 1, : len(nodal)] += np.array(nodal, dtype=np.int64)
        layouts[key] = Layout(valid, mapping.owners, ghosts, boxes.dim, mapping.comm)
        if not any(nodal):
            layouts[key].index = boxes.index
    return layouts[key]
