"""Where the arrays over a set of boxes lie: on which rank, and where in its buffer."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from boxamr._kernels import Array, Floats, Ints
from boxamr._kernels.planning import Placement, address
from boxamr.balance import DistributionMapping
from boxamr.data.storage import Storage
from boxamr.index import Box, BoxArray, bounds
from boxamr.parallel import Communicator

T = TypeVar("T")
# Values after a buffer's end, so that a vector may be read from its last one.
SLACK = 8


class Layout:
    """Fortran-ordered arrays, one per box, laid end to end in a buffer on each rank.

    Positions count points, so one layout serves any number of components. The tables that
    `windows` and `regions` give are the structs of kernels/data/windows.pxd.
    """

    def __init__(self, valid: Ints, owners: Ints, ghosts: int, dim: int, comm: Communicator):
        self.valid = np.ascontiguousarray(valid)
        self.owners = np.ascontiguousarray(owners)
        self.ghosts = ghosts
        self.dim = dim
        self.comm = comm
        self.placement = placed = Placement(self.valid, self.owners, comm.rank, ghosts, dim)
        self.local, self.points = placed.local(), placed.points
        self.valid_regions = placed.valid_regions()
        self.storage: dict[int, Storage] = {}  # for buffers with so many components
        self.within: Box | None = None  # a domain that is known to hold the boxes
        self.token = object()  # stands for this layout without keeping it alive
        self._cache: WeakKeyDictionary[Layout, dict[Hashable, Any]] = WeakKeyDictionary()

    def allocate(self, components: int) -> Floats:
        """An uninitialised buffer."""
        count, storage = self.points * components, self.storage.get(components)
        room = (storage.take if storage else np.empty)(count + 4 + SLACK)
        # Vector kernels run faster where the valid rows start at a multiple of 32 bytes.
        first = -(address(room) // 8 + self.ghosts) % 4
        return room[first : first + count]

    @cached_property
    def index(self) -> bounds.SpatialIndex:
        return bounds.SpatialIndex(self.valid)

    def grown(self, numbers: Ints, cells: int) -> Ints:
        """The bounds of those boxes, with that many more cells on every side."""
        return self.placement.grown(numbers, cells)

    def windows(self, numbers: Ints, lo: Ints) -> Ints:
        """Rows that locate index lo[n] in the array of local box numbers[n]."""
        return np.ascontiguousarray(self.regions(numbers, bounds.of_points(lo))[:, :5])

    def regions(self, numbers: Ints, corners: Ints) -> Ints:
        """Rows that locate bounds corners[n] in the array of local box numbers[n]."""
        return self.placement.regions(numbers, corners, False)

    def local_regions(self, numbers: Ints, corners: Ints) -> Ints:
        """As `regions`, for those of the boxes that are local."""
        return self.placement.regions(numbers, corners, True)

    @cached_property
    def fab_table(self) -> Ints:
        return self.placement.fab_table()

    @cached_property
    def distinct_regions(self) -> Ints:
        """The valid regions, with a point that several boxes share left to the first of them."""
        pieces, numbers = self.index.uncovered(self.valid, earlier_only=True)
        return self.local_regions(numbers, pieces)

    def array(self, buffer: Array, number: int, components: int) -> Array:
        """The part of the buffer that belongs to a local box, ghost cells included."""
        start, (lo, hi) = self.placement.start(number) * components, self.valid[number].tolist()
        shape = [hi[axis] - lo[axis] + 1 + 2 * self.ghosts for axis in range(self.dim)]
        flat = buffer[start : start + math.prod(shape) * components]
        return flat.reshape((*shape, components), order="F")

    def cached(
        self, other: "Layout", key: Hashable, build: Callable[[], T], version: object = None
    ) -> T:
        """What `build` gives, kept while both layouts live and the version stays the same.

        It must not refer to `other`.
        """
        entries = self._cache.get(other) or self._cache.setdefault(other, {})
        entry = entries.get(key)
        if entry is None or entry[0] != version:
            entry = entries[key] = (version, build())
        return cast(T, entry[1])


# MultiFabs on the same boxes share a layout, and so its plans, for as long as the mapping lives.
_shared: WeakKeyDictionary[DistributionMapping, list[tuple[object, Layout]]] = WeakKeyDictionary()


def shared_layout(
    boxes: BoxArray, mapping: DistributionMapping, ghosts: int, nodal: tuple[bool, ...] = ()
) -> Layout:
    # A list, since a hash would go through all boxes.
    layouts, key = _shared.setdefault(mapping, []), (ghosts, nodal if any(nodal) else (), boxes)
    for known, layout in layouts:
        if known == key:
            return layout
    if boxes.grown_size(ghosts + 1) > 2**56:
        raise MemoryError("these boxes hold more cells than any machine can")
    valid = boxes.bounds
    if any(nodal):
        valid = valid + np.array([[0], [1]]) * bounds.vector(nodal)
    layout = Layout(valid, mapping.owners, ghosts, boxes.dim, mapping.comm)
    if not any(nodal):
        layout.index = boxes.index
    layouts.append((key, layout))
    return layout
