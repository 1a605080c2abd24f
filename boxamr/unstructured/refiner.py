"""The object that a solver drives."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

import boxamr.unstructured.files as files
from boxamr import checks
from boxamr._kernels import Array, Floats
from boxamr.balance.strategies import cut_curve
from boxamr.parallel import Communicator, as_communicator
from boxamr.paths import PathLike, as_path
from boxamr.pictures.cells import RootFigure
from boxamr.unstructured.adapting import adapted
from boxamr.unstructured.arguments import owned_numbers, owned_rows, owned_sizes
from boxamr.unstructured.distributing import distributed
from boxamr.unstructured.exporting import gathered, picture, piece
from boxamr.unstructured.flat_mesh import FlatMesh
from boxamr.unstructured.forest import MAX_LEVEL, Forest
from boxamr.unstructured.hanging import with_covered_sides
from boxamr.unstructured.importing import imported
from boxamr.unstructured.partitioning import NAMES, Partitioner, checked_ranks, new_owners
from boxamr.unstructured.routes import halo_of

# Measured bytes for each element, from below, at the peaks of reading a mesh and of adapting it.
_BYTES_TO_IMPORT = {"triangle": 650, "quad": 850, "tetra": 1100, "hexahedron": 1700}
_BYTES_TO_ADAPT = 100


class Refiner:
    """Refines, coarsens and rebalances a distributed mesh, after Baiges and Bayona (2017).

    `source` is a meshio.Mesh or the path of a file that meshio reads; only rank 0's counts. With
    `two_to_one`, elements that touch differ by one level at most. Collective.

    The arrays in the dictionaries `node_fields` and `element_fields`, which start with the source's
    data, follow every change. Each has a row per node or element; the ghosts' rows are not read,
    and may be left out. A change replaces `mesh` and those arrays by new ones.
    """

    def __init__(
        self,
        source: meshio.Mesh | PathLike | None,
        *,
        two_to_one: bool = False,
        comm: object = None,
    ) -> None:
        self.comm = comm = as_communicator(comm)
        self._two_to_one = comm.broadcast(bool(two_to_one))
        self.node_fields: dict[str, Array] = {}
        self.element_fields: dict[str, Array] = {}
        forest = outline = None
        with comm.sharing_errors(Exception):
            if comm.rank == 0:
                forest, tags = imported(_fitting(files.opened(source)))
                outline = forest.part(np.empty(0, dtype=np.int64)), tags
                if comm.size > 1:
                    points = forest.nodes.points
                    owners = cut_curve(points, np.ones(len(points)), comm.size, "hilbert")
                    forest.nodes.owners[:] = owners
        outline = comm.broadcast(outline)
        assert outline is not None
        empty, self._tags = outline
        self._install(forest or empty)

    @property
    def mesh(self) -> FlatMesh:
        """This rank's part of the present mesh."""
        return self._mesh

    @property
    def two_to_one(self) -> bool:
        """Whether elements that touch are kept within one level of each other."""
        return self._two_to_one

    def adapt(self, marks: ArrayLike) -> bool:
        """Split the elements marked +1, and join the families whose members all have -1.

        There is a mark for each element, or one for all; those of ghosts are not read. Elements
        of the first mesh stay. With `two_to_one`, neighbours split too, and a family stays if it
        must. A new node takes the mean of the nodes that it is born between, children take their
        parent's values, and a parent takes the mean by volume; for integers, "mean" is "least".
        Says whether any element changed. Collective.
        """
        mesh = self._mesh
        with self.comm.sharing_errors(TypeError, ValueError):
            given = np.full(mesh.n_elements, marks) if np.ndim(marks) == 0 else marks
            own = owned_numbers("marks", given, mesh, "element")
            if (is_wrong := (own != 0) & (own != 1) & (own != -1)).any():
                raise ValueError(f"a mark must be +1, 0 or -1, not {own[is_wrong][0]}")
            if (mesh.levels[: len(own)][own > 0] == MAX_LEVEL).any():
                raise ValueError(
                    f"an element of level {MAX_LEVEL} is marked +1, but an element's identity "
                    f"holds only {MAX_LEVEL} levels: mark only where mesh.levels < {MAX_LEVEL}"
                )
        count = int(np.count_nonzero(own == 0) + 2**mesh.dim * np.count_nonzero(own > 0))
        total = self.comm.sum(count)
        self.comm.check_memory(f"adapting to {total:,} elements", _BYTES_TO_ADAPT * count)
        before = self._own_forest()
        forest = adapted(before, own.astype(np.int64), self._two_to_one, self.comm)
        has_changed = not np.array_equal(before.leaves.ids, forest.leaves.ids)
        del before
        self._install(with_covered_sides(forest, self.comm))
        return self.comm.any(has_changed)

    def imbalance(self, weights: ArrayLike | None = None) -> float:
        """The largest load over the mean, less 1. A node weighs 1 by default. Collective."""
        loads = np.array(self.comm.allgather(self._weights(weights).sum()))
        return max(0.0, float(loads.max() / loads.mean()) - 1) if loads.any() else 0.0

    def rebalance(
        self,
        strategy: str | Partitioner = "hilbert",
        *,
        threshold: float = 0.1,
        weights: ArrayLike | None = None,
    ) -> bool:
        """Partition anew if `imbalance(weights)` reaches the threshold, and say whether it did.

        `strategy` is "hilbert", "morton", "peano", "graph" (METIS), or a function of (points,
        weights, graph, n_ranks) that gives the points' owners. Rank 0 calls it on clusters of
        nodes, about 512 a rank, with their ties as a symmetric sparse matrix. Collective.
        """
        with self.comm.sharing_errors(TypeError, ValueError):
            if not callable(strategy) and not (isinstance(strategy, str) and strategy in NAMES):
                raise ValueError(f"unknown strategy {strategy!r}: choose from {', '.join(NAMES)}")
            if checks.finite("threshold", threshold) < 0:
                raise ValueError(f"threshold must not be negative, as {threshold} is")
        if self.comm.any(self.imbalance(weights) < threshold) or self.comm.size == 1:
            return False
        self.redistribute(new_owners(self._mesh, self._weights(weights), strategy))
        return True

    def redistribute(self, owners: ArrayLike) -> None:
        """Give each node to the rank named for it, and move hierarchy and fields to suit.

        This is the way in for a partitioner that is itself parallel. Collective.
        """
        with self.comm.sharing_errors(TypeError, ValueError):
            own = checked_ranks(owned_numbers("owners", owners, self._mesh, "node"), self.comm.size)
        forest = self._own_forest()
        nodes = forest.nodes
        ranks = _padded(own.astype(np.int32), len(nodes))
        halo = halo_of(nodes.keys, nodes.owners, self.comm)
        for values in (ranks, *nodes.fields.values()):
            halo.update(values)
        self._install(replace(forest, nodes=replace(nodes, owners=ranks)))

    def gather(self) -> meshio.Mesh | None:
        """The whole flat mesh with fields and tagged faces on rank 0, and None on the others.

        Its numbering does not depend on the partition. Collective.
        """
        return gathered(self._shared_forest(), self._tags, self.comm)

    def write(self, path: PathLike, *, file_format: str | None = None) -> Path:
        """Write the flat mesh, its fields and its tagged faces. Collective.

        For a .pvtu file each rank writes its own piece. Any format of meshio's, which is told by
        the suffix or by `file_format`, is gathered on rank 0.
        """
        if files.is_in_pieces(path, file_format):
            files.write_pieces(path, piece(self._shared_forest(), self._tags), self.comm)
        else:
            files.write_whole(path, self.gather(), file_format, self.comm)
        return as_path(path)

    def plot(
        self, fields: str | Sequence[str] = "level", output: PathLike | None = None
    ) -> RootFigure:
        """Draw a 2D mesh on rank 0, a panel for each field, "level" or "rank". Collective."""
        names = [fields] if isinstance(fields, str) else list(fields)
        return picture(self._shared_forest(), names, output, self.comm)

    def _weights(self, weights: ArrayLike | None) -> Floats:
        own = np.ones(self._mesh.n_owned_nodes)
        with self.comm.sharing_errors(TypeError, ValueError):
            if weights is not None:
                own = owned_sizes("weights", weights, self._mesh, "node")
        return own

    def _own_forest(self) -> Forest:
        """The forest with the owned leaves only, and copies of the owned rows of the fields."""
        mesh, forest = self._mesh, self._forest
        with self.comm.sharing_errors(TypeError, ValueError):
            at_nodes = _owned_fields(self.node_fields, mesh, "node")
            at_leaves = _owned_fields(self.element_fields, mesh, "element")
        kinds = [
            {name: (values.dtype.name, values.shape[1:]) for name, values in fields.items()}
            for fields in (at_nodes, at_leaves)
        ]
        for rank, theirs in enumerate(all_kinds := self.comm.allgather(kinds)):
            if theirs != all_kinds[0]:
                raise ValueError(
                    "the fields must have the same names, types and shapes of row on all ranks: "
                    f"rank 0 has {all_kinds[0]} and rank {rank} has {theirs}"
                )
        at_nodes = {name: _padded(v, len(forest.nodes)) for name, v in at_nodes.items()}
        leaves = replace(forest.leaves.take(slice(mesh.n_owned_elements)), fields=at_leaves)
        return replace(forest, nodes=replace(forest.nodes, fields=at_nodes), leaves=leaves)

    def _shared_forest(self) -> Forest:
        """As `_own_forest`, with the owners' values at the ghost nodes."""
        forest = self._own_forest()
        for values in forest.nodes.fields.values():
            self._mesh.exchange(values[: self._mesh.n_nodes])
        return forest

    def _install(self, forest: Forest) -> None:
        layout = distributed(forest, self.comm)
        nodes, leaves = layout.forest.nodes, layout.forest.leaves
        self._forest = replace(
            layout.forest, nodes=replace(nodes, fields={}), leaves=replace(leaves, fields={})
        )
        self._mesh = FlatMesh(layout._replace(forest=self._forest), self._tags, self.comm)
        self.node_fields.update({name: v[: layout.n_nodes] for name, v in nodes.fields.items()})
        self.element_fields.update(leaves.fields)

    def __repr__(self) -> str:
        return f"<Refiner: {self._mesh.n_global_elements} elements on {self.comm.size} rank(s)>"


def _fitting(source: meshio.Mesh) -> meshio.Mesh:
    dim = max((block.dim for block in source.cells), default=0)
    blocks = [block for block in source.cells if block.dim == dim]
    needed = sum(_BYTES_TO_IMPORT.get(block.type, 0) * len(block) for block in blocks)
    Communicator().check_memory(f"a first mesh of {sum(map(len, blocks)):,} elements", needed)
    return source


def _owned_fields(fields: dict[str, Array], mesh: FlatMesh, item: str) -> dict[str, Array]:
    for name in fields:
        checks.instance(f"the name of a {item} field", name, str)
    rows = {n: owned_rows(f"the {item} field {n!r}", fields[n], mesh, item) for n in sorted(fields)}
    return {name: v.astype(v.dtype.newbyteorder("="), order="C") for name, v in rows.items()}


def _padded(values: Array, count: int) -> Array:
    if len(values) == count:
        return values
    padding = np.zeros_like(values, shape=(count - len(values), *values.shape[1:]))
    return np.concatenate([values, padding])
