"""The tree as users see it: NumPy arrays over this rank's leaves."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import boxamr.tree.threaded.arguments as arguments
import boxamr.tree.threaded.export as export
import boxamr.tree.threaded.keys as cell_keys
import boxamr.tree.threaded.partition as partition
import boxamr.tree.threaded.storage as storage
from boxamr import checks
from boxamr._kernels import Array, Floats, Ints, tree_links
from boxamr.data.reductions import exact_dot
from boxamr.index.geometry import Corner
from boxamr.parallel import Communicator, as_communicator, check_agreed
from boxamr.paths import PathLike, as_path
from boxamr.pictures.cells import RootFigure
from boxamr.tree.threaded.adaptation import adapted, balanced_changes
from boxamr.tree.threaded.arguments import MISTAKES
from boxamr.tree.threaded.domain import root_cell
from boxamr.tree.threaded.leaves import Leaves, check_size
from boxamr.tree.threaded.mesh import Mesh

Values: TypeAlias = str | ArrayLike | Callable[..., ArrayLike]


class Tree:
    """A quadtree or an octree between the corners `lo` and `hi`, spread over the ranks.

    It starts with 2**level leaves a side. Leaves that share a face differ by at most one level.
    Each rank has a stretch of the Hilbert curve, and every array runs over its `len(tree)` leaves
    in that order. `tree[name]` is a field, which follows the leaves when they change; other
    arrays go out of date then. Where a method takes `values`, a field's name or a function of
    the coordinates will do too. Creating a tree is collective.
    """

    def __init__(
        self,
        dim: int,
        level: int,
        *,
        lo: Corner = 0.0,
        hi: Corner = 1.0,
        periodic: bool | Sequence[bool] = False,
        comm: object = None,
    ) -> None:
        comm = as_communicator(comm)
        with comm.sharing_errors(*MISTAKES):
            dim, level = checks.integer("dim", dim), checks.integer("level", level, 1)
            root = root_cell(dim, lo, hi, periodic)
            if level > cell_keys.DEEPEST[dim]:
                raise ValueError(f"level must be at most {cell_keys.DEEPEST[dim]}, not {level}")
            count = 1 << dim * level
            first, end = partition.even_share(count, comm)
            check_size(end - first)
        check_agreed("level and domain", (level, root.lo, root.hi, root.periodic), comm)
        comm.check_memory(f"a tree of {count:,} leaves", 8 * (end - first))
        self._adopt(Leaves(np.arange(count + first, count + end), root, comm), {})

    def _adopt(self, leaves: Leaves, fields: dict[str, Floats], mesh: Mesh | None = None) -> None:
        self._leaves, self._fields, self._threaded = leaves, fields, mesh

    @property
    def _mesh(self) -> Mesh:
        """Collective. Made on demand, so that adapting and then partitioning threads only once."""
        if self._threaded is None:
            self._threaded = Mesh(self._leaves)
        return self._threaded

    @property
    def dim(self) -> int:
        """The number of axes."""
        return self._leaves.dim

    @property
    def lo(self) -> tuple[float, ...]:
        """The domain's low corner."""
        return self._leaves.root.lo

    @property
    def hi(self) -> tuple[float, ...]:
        """The domain's high corner."""
        return self._leaves.root.hi

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps round."""
        return self._leaves.root.periodic

    @property
    def comm(self) -> Communicator:
        """The ranks that share the tree."""
        return self._leaves.comm

    @property
    def n_leaves(self) -> int:
        """The number of leaves on all ranks together."""
        return self._leaves.total

    @property
    def finest_level(self) -> int:
        """The greatest level on any rank."""
        return self._leaves.finest_level

    @property
    def keys(self) -> Ints:
        """Each leaf's global name: 2**(dim * level) plus its Hilbert index on its level.

        A cell's parent is key >> dim, and its children are (key << dim) + 0, 1, ...
        """
        return self._leaves.keys

    @property
    def levels(self) -> Ints:
        """Each leaf's level. Level l has 2**l cells a side."""
        return self._leaves.levels

    @property
    def centers(self) -> Floats:
        """The leaves' centres as [axis, leaf], so that `x, y = tree.centers`."""
        return self._leaves.centers

    @property
    def widths(self) -> Floats:
        """The leaves' widths as [axis, leaf]."""
        return self._leaves.widths

    @property
    def volumes(self) -> Floats:
        """The leaves' areas or volumes."""
        return self._leaves.volumes

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields."""
        return tuple(self._fields)

    def __len__(self) -> int:
        return len(self.keys)

    def __bool__(self) -> bool:
        return True  # also on a rank without leaves

    __iter__ = None

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __getitem__(self, name: str) -> Floats:
        """The field's own array, which may be changed in place."""
        if not isinstance(name, str) or name not in self._fields:
            raise KeyError(f"there is no field {name!r}; the fields are {list(self._fields)}")
        return self._fields[name].view()

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        """Copy a number, or one per leaf, into a field, and create it if need be. Collective."""
        with self.comm.sharing_errors(*MISTAKES):
            arguments.check_field_name(name)
            array = arguments.numbers(f"the field {name}", values, len(self))
        check_agreed("field name", name, self.comm)
        self._fields.setdefault(name, np.empty(len(self)))[:] = array

    def __delitem__(self, name: str) -> None:
        """Remove a field. Collective."""
        with self.comm.sharing_errors(*MISTAKES):
            self[name]
        check_agreed("field name", name, self.comm)
        del self._fields[name]

    def __repr__(self) -> str:
        return (
            f"<Tree: {self.dim}D, {self.n_leaves:,} leaves up to level {self.finest_level}, "
            f"fields {list(self._fields)}>"
        )

    def adapt(self, *, refine: ArrayLike = False, coarsen: ArrayLike = False) -> bool:
        """Split and merge the leaves of two masks, by one level. Says if any changed. Collective.

        Further leaves are split as the 2:1 rule demands. A family is merged if all its members
        are marked and the rule allows it, but not below level 1; `refine` wins over `coarsen`.
        Fields keep their integrals and gain no new extremes. Call `rebalance` afterwards to
        even out the load.
        """
        with self.comm.sharing_errors(*MISTAKES):
            refine = arguments.mask("refine", refine, len(self))
            coarsen = arguments.mask("coarsen", coarsen, len(self))
        changes = balanced_changes(self._mesh, refine, coarsen)
        if not self.comm.any(bool(changes.any())):
            return False
        self._adopt(*adapted(self._mesh, self._fields, changes))
        return True

    def refine(self, mask: ArrayLike = True) -> bool:
        """As `adapt(refine=mask)`. Collective."""
        return self.adapt(refine=mask)

    def coarsen(self, mask: ArrayLike = True) -> bool:
        """As `adapt(coarsen=mask)`. Collective."""
        return self.adapt(coarsen=mask)

    def rebalance(self, *, weights: Values | None = None) -> bool:
        """Move leaves, with their fields, so that the ranks have equal weights. Collective.

        By default all leaves weigh the same. No rank exceeds its share by more than the weight
        of the heaviest leaf. Says whether any leaf moved.
        """
        comm = self.comm
        if comm.any(weights is not None):
            loads = leaf_numbers(self, "weights", 1 if weights is None else weights, finite=True)
            if comm.min(loads.min(initial=0)) < 0:
                raise ValueError("weights must not be negative")
            cuts = partition.weighted_cuts(loads, comm)
        else:
            cuts = partition.even_cuts(len(self), comm)
        if partition.is_settled(cuts, comm):
            return False
        keys, *arrays = partition.migrate([self.keys, *self._fields.values()], cuts, comm)
        fields = dict(zip(self._fields, arrays, strict=True))
        self._adopt(Leaves(keys, self._leaves.root, comm), fields)
        return True

    def owners(self, keys: ArrayLike) -> Ints:
        """The rank of each cell, from its key alone: the rank of the first leaf that it meets."""
        array = np.asarray(keys)
        if array.dtype.kind not in "iu" and array.size:
            raise TypeError(f"keys must be integers, not {array.dtype}")
        array = array.astype(np.int64)
        if not cell_keys.are_valid(array, self.dim):
            raise ValueError(f"some of these are not the keys of cells in {self.dim}D")
        return self._leaves.ranges.owners(array)

    def neighbors(self, axis: int, side: int) -> Ints:
        """The leaves beyond each leaf's low (0) or high (1) face, as rows of `with_ghosts`.

        The result is [leaf, part], for the 2**(dim - 1) equal parts of the face; the parts
        differ only where the neighbours are finer. It is -1 at the boundary. Collective.
        """
        with self.comm.sharing_errors(*MISTAKES):
            if not 0 <= checks.integer("axis", axis) < self.dim:
                raise ValueError(f"axis must lie between 0 and {self.dim - 1}, not {axis}")
            if checks.integer("side", side) not in (0, 1):
                raise ValueError(f"side must be 0 (low) or 1 (high), not {side}")
        return tree_links.leaves_across(self._mesh, self._mesh.leaf_cells, 2 * axis + side)

    def with_ghosts(self, values: Values) -> Array:
        """A copy of values[..., leaf], followed by those of the ghosts. Collective.

        The ghosts are the other ranks' leaves that share a face with one of this rank's.
        """
        with self.comm.sharing_errors(*MISTAKES):
            array = np.asarray(_array(self, values))
            if array.dtype.kind not in "biufc" or array.shape[-1:] != (len(self),):
                raise ValueError(
                    f"values must be numbers whose last axis runs over this rank's {len(self)} "
                    f"leaves, not {array.dtype} of shape {array.shape}"
                )
        check_agreed("type of values", (array.dtype.str, array.shape[:-1]), self.comm)
        return np.concatenate([array, self._mesh.ghost_values(array.T).T], axis=-1)

    def gradient(self, values: Values) -> Floats:
        """The least-squares gradient as [axis, leaf], exact for linear values. Collective."""
        mesh = self._mesh
        numbers = leaf_numbers(self, "values", values)
        slopes = mesh.slopes(numbers, mesh.leaf_cells, is_limited=False)
        return np.divide(slopes.T, self.widths, order="C")

    def integral(self, values: Values) -> float:
        """The sum of values times volumes over all ranks, rounded once. Collective."""
        return exact_dot(leaf_numbers(self, "values", values), self.volumes, self.comm)

    def save(self, path: PathLike) -> Path:
        """Write the leaves and the fields to a directory, whole or not at all. Collective."""
        return storage.save(path, self._leaves, self._fields)

    @classmethod
    def load(cls, path: PathLike, *, comm: object = None) -> Self:
        """Read what `save` wrote, on any number of ranks, in equal shares. Collective."""
        tree = cls.__new__(cls)
        mesh, fields = storage.load(as_path(path), as_communicator(comm))
        tree._adopt(mesh.leaves, fields, mesh)  # noqa: SLF001 - a second constructor
        return tree

    def write_vtk(self, path: PathLike) -> Path:
        """Write the leaves, with the fields, `level` and `rank`, to a .vtkhdf file. Collective."""
        return export.write_vtk(path, self._leaves, self._fields)

    def plot(
        self,
        fields: str | Sequence[str] = "rank",
        output: PathLike | None = None,
        *,
        curve: bool = False,
    ) -> RootFigure:
        """Draw a panel per field, `level` or `rank`. Rank 0 gets the figure. Collective.

        `curve` adds the Hilbert curve. A 3D tree shows the leaves just above the middle of z.
        """
        names = [fields] if isinstance(fields, str) else fields
        with self.comm.sharing_errors(*MISTAKES):
            labels = export.labels(self._leaves)
            shown = {name: labels[name] if name in labels else self[name] for name in names}
            if curve and self.dim == 3:
                raise ValueError("the curve can be drawn only in 2D")
        check_agreed("fields", list(shown), self.comm)
        line = self.centers.T if curve else None
        return export.plot(self._leaves, shown, output, line)


def leaf_numbers(tree: Tree, name: str, values: Values, *, finite: bool = False) -> Floats:
    """The values as a checked float per leaf. Collective."""
    check = arguments.finite_numbers if finite else arguments.numbers
    with tree.comm.sharing_errors(*MISTAKES):
        return check(name, _array(tree, values), len(tree))


def _array(tree: Tree, values: Values) -> ArrayLike:
    if callable(values):
        return values(*tree.centers)
    return tree[values] if isinstance(values, str) else values
