"""One rank's part of a tree: its leaves, their ancestors, and one layer of ghosts."""

import numpy as np
from numpy.typing import NDArray

import boxamr.tree.threaded.keys as cell_keys
from boxamr._kernels import Array, Floats, Ints, tree_links
from boxamr._kernels.tree_stencils import fit_slopes
from boxamr.parallel.halo import Halo, Locate, rows_by_rank
from boxamr.tree.threaded.leaves import Leaves

Cells = NDArray[np.int32]
# Working through the keys in batches keeps the temporaries in the cache.
_BATCH = 2**13
_SMALLEST_PASS = 2**9
_BYTES_PER_LEAF = {2: 16, 3: 12}


def _distinct(values: Array) -> Array:
    """As np.unique, whose hashing is several times slower than a sort."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=-1) > 0]


class Mesh:
    """The links around this rank's leaves. Creating it is collective.

    A rank holds the oct of each refined cell that contains one of its leaves or shares a face with
    such a cell. tree_threads.pxd describes `content`, `parents` and `neighbors`.
    """

    def __init__(self, leaves: Leaves) -> None:
        keys, dim, comm = leaves.keys, leaves.dim, leaves.comm
        self.leaves, self.dim, self.comm, self.ranges = leaves, dim, comm, leaves.ranges
        self.n_own = len(keys)
        comm.check_memory(f"the links of {leaves.total:,} leaves", _BYTES_PER_LEAF[dim] * len(keys))
        ancestors = cell_keys.ancestors_of(keys, dim)
        # An oct goes by the key of its parent.
        self.oct_keys = self._with_ghost_octs(ancestors) if comm.size > 1 else ancestors
        n_octs = len(self.oct_keys)
        self.root = n_octs << dim
        self.parents = np.append(np.int32(self.root), self.find(self.oct_keys[1:]))
        self.content = np.empty(self.root + 1, dtype=np.int32)
        self.neighbors = np.empty((n_octs, 2 * dim), dtype=np.int32)
        self.leaf_cells = self.find(keys)
        tree_links.thread(self, self.leaf_cells, leaves.root.periodic)

        remote, has_finer, is_balanced = tree_links.survey(self, self.leaf_cells)
        if comm.any(not is_balanced):
            raise ValueError("some neighbouring leaves differ by more than one level")
        self.coarse_at_jumps = np.flatnonzero(has_finer)
        self._adopt_ghosts(_distinct(remote))

        # Level l > 0 consists of the octs from level_starts[l] to level_starts[l + 1].
        firsts = cell_keys.first_keys(dim)[: leaves.finest_level + 1]
        self.level_starts = np.append(0, np.searchsorted(self.oct_keys, firsts))

    def _with_ghost_octs(self, ancestors: Ints) -> Ints:
        """Send each own oct to the ranks beside its parent, which the Hilbert indices name."""

        def refined_children(cells: Ints) -> Ints:
            keys = cell_keys.children_of(cells, self.dim)
            nearest = ancestors.take(np.searchsorted(ancestors, keys), mode="clip")
            return keys.compress(nearest == keys)

        octs, ranks, deepest = [], [], ancestors[:1]
        while len(deepest):
            # A pass has a fixed cost, so it takes several levels if they are small.
            cells = deepest
            while len(deepest) and len(cells) + (len(deepest) << self.dim) < _SMALLEST_PASS:
                deepest = refined_children(deepest)
                cells = np.append(cells, deepest)
            rows, beside = self._cells_around(cells)
            pairs, sharers = self.ranges.sharers(beside)
            is_foreign = sharers != self.comm.rank
            # Each pair of an oct and a rank once, by oct.
            links = _distinct(rows[pairs[is_foreign]] * self.comm.size + sharers[is_foreign])
            octs.append(cells[links // self.comm.size])
            ranks.append(links % self.comm.size)
            # Only the children of a cell near another rank can be near one too.
            deepest = refined_children(_distinct(octs[-1][np.isin(octs[-1], deepest)]))
        offered, to = np.concatenate(octs), np.concatenate(ranks)
        is_own = self.ranges.owners(offered) == self.comm.rank
        offered, to = offered[is_own], to[is_own]
        parcels = {rank: offered[rows] for rank, rows in rows_by_rank(to).items()}
        arrived = np.sort(np.concatenate([ancestors[:1], *self.comm.alltoall(parcels).values()]))
        places = np.searchsorted(ancestors, arrived)
        is_new = ancestors.take(places, mode="clip") != arrived
        return np.insert(ancestors, places[is_new], arrived[is_new])

    def _cells_around(self, cells: Ints) -> tuple[Ints, Ints]:
        """Pairs (n, key) of cells[n] itself and of the cells of its level beyond its faces."""
        unit = np.eye(self.dim, dtype=np.int64)
        steps = np.hstack([0 * unit[:, :1], unit, -unit])
        moved = cell_keys.indices_of(cells, self.dim)[:, :, None] + steps[:, None, :]
        levels = cell_keys.levels_of(cells, self.dim).repeat(steps.shape[1])
        indices, last = moved.reshape(self.dim, -1), (1 << levels) - 1
        wraps = np.array(self.leaves.root.periodic)[:, None]
        indices = np.where(wraps, indices & last, indices.clip(0, last))
        return np.arange(len(cells)).repeat(steps.shape[1]), cell_keys.keys_of(indices, levels)

    def _adopt_ghosts(self, cells: Cells) -> None:
        keys = self.keys_at(cells)
        order = np.argsort(cell_keys.spans_of(keys, self.dim)[0])
        self.ghost_keys, self.ghost_cells = keys[order], cells[order]
        numbers = np.arange(len(cells))
        self.content[self.ghost_cells] = ~(self.n_own + numbers)
        self._halo = self.halo(numbers, self.ghost_keys, self.find_leaves)

    def halo(self, rows: Cells | Ints, keys: Ints, locate: Locate) -> Halo:
        """Brings to rows[n] the value that the owner of cell keys[n] finds by `locate`."""
        return Halo(rows, keys, self.ranges.owners(keys), locate, self.comm)

    def find(self, keys: Ints) -> Cells:
        """The cells with these keys, which this rank must hold."""
        cells = np.empty(len(keys), dtype=np.int32)
        for first in range(0, len(keys), _BATCH):
            part = keys[first : first + _BATCH]
            found = np.searchsorted(self.oct_keys, part >> self.dim) << self.dim
            for axis, index in enumerate(cell_keys.indices_of(part, self.dim)):
                found |= (index & 1) << axis
            cells[first : first + _BATCH] = found
        return cells

    def find_leaves(self, keys: Ints) -> Cells:
        return ~self.content[self.find(keys)]

    def keys_at(self, cells: Array) -> Ints:
        """The inverse of `find`."""
        parents = self.oct_keys[cells >> self.dim]
        sides = cells >> np.arange(self.dim)[:, None] & 1
        indices = 2 * cell_keys.indices_of(parents, self.dim) + sides
        return cell_keys.keys_of(indices, cell_keys.levels_of(parents, self.dim) + 1)

    def ghost_values(self, values: Array) -> Array:
        """The ghost leaves' rows of an array over the own leaves. Collective."""
        ghosts = np.empty((len(self.ghost_cells), *values.shape[1:]), values.dtype)
        self._halo.update(ghosts, values)
        return ghosts

    def slopes(self, values: Floats, cells: Cells, *, is_limited: bool) -> Floats:
        """The change of the values across the own leaves at `cells`, as [n, axis]. Collective."""
        slopes = np.empty((len(cells), self.dim))
        fit_slopes(self, cells, values, self.ghost_values(values), is_limited, slopes)
        return slopes
