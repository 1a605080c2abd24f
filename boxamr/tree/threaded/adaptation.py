"""Refines and coarsens leaves under the 2:1 rule, and carries their fields over."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

import boxamr.tree.threaded.keys as cell_keys
from boxamr._kernels import Floats, Ints, Mask, tree_links
from boxamr.tree.threaded.leaves import Leaves, check_size
from boxamr.tree.threaded.mesh import Mesh
from boxamr.tree.threaded.partition import is_settled, migrate

Changes = NDArray[np.int8]


def balanced_changes(mesh: Mesh, refine: Mask, coarsen: Mask) -> Changes:
    """Each leaf's change of level: the least that is at least the wish and keeps the 2:1 rule.

    Changes are only ever raised, so the result depends on no order of visits. Collective.
    """
    changes = refine.astype(np.int8)
    if coarsen.any():
        changes[coarsen & ~refine & (mesh.leaves.levels > 1)] = -1
        tree_links.keep_incomplete_families(mesh, mesh.leaf_cells, changes)
    changes = np.concatenate([changes, np.full(len(mesh.ghost_cells), -1, np.int8)])
    own, ghosts = changes[: mesh.n_own], changes[mesh.n_own :]
    tree_links.spread_changes(mesh, mesh.leaf_cells, changes)
    while True:
        ghosts[:] = mesh.ghost_values(own)
        if not mesh.comm.any(tree_links.spread_changes(mesh, mesh.ghost_cells, changes) > 0):
            return own


def adapted(
    mesh: Mesh, fields: Mapping[str, Floats], changes: Changes
) -> tuple[Leaves, dict[str, Floats]]:
    """The leaves and the fields after balanced changes. Collective."""
    keys, arrays = mesh.leaves.keys, list(fields.values())
    if mesh.comm.max(changes.max(initial=0)) > 0:
        keys, changes, arrays = _split(mesh, changes, arrays)
    if mesh.comm.min(changes.min(initial=0)) < 0:
        keys, arrays = _merge(mesh, keys, changes < 0, arrays)
    return Leaves(keys, mesh.leaves.root, mesh.comm), dict(zip(fields, arrays, strict=True))


def _split(
    mesh: Mesh, changes: Changes, arrays: list[Floats]
) -> tuple[Ints, Changes, list[Floats]]:
    """Children lie on their parent's limited plane, so their mean is its value."""
    dim, family = mesh.dim, 1 << mesh.dim
    parents = np.flatnonzero(changes > 0)
    count = mesh.n_own + (family - 1) * len(parents)
    with mesh.comm.sharing_errors(ValueError):
        check_size(count)
        if (mesh.leaves.keys[parents] >= cell_keys.first_keys(dim)[-2]).any():
            raise ValueError(f"cannot refine beyond level {cell_keys.DEEPEST[dim]} in {dim}D")
    # The keys and the fields; and for each child its key again, and its offset from its parent.
    needed = 8 * count * (1 + len(arrays)) + 8 * family * len(parents) * (1 + dim * bool(arrays))
    mesh.comm.check_memory(f"refining to {mesh.comm.sum(count):,} leaves", needed)
    counts = np.where(changes > 0, family, 1)
    keys, changes = mesh.leaves.keys.repeat(counts), changes.repeat(counts)
    children, is_child = cell_keys.children_of(mesh.leaves.keys[parents], dim), changes > 0
    keys[is_child] = children
    if not arrays:
        return keys, changes, []
    offsets = (cell_keys.indices_of(children, dim) & 1).reshape(dim, -1, family) / 2 - 0.25
    refined = []
    for values in arrays:
        slopes = mesh.slopes(values, mesh.leaf_cells[parents], is_limited=True)
        # Beside a NaN or an infinity there is no plane.
        slopes[~np.isfinite(slopes).all(axis=1)] = 0
        refined.append(values.repeat(counts))
        refined[-1][is_child] += np.ravel(sum(slopes[:, [n]] * offsets[n] for n in range(dim)))
    return keys, changes, refined


def _merge(mesh: Mesh, keys: Ints, merges: Mask, arrays: list[Floats]) -> tuple[Ints, list[Floats]]:
    """A parent takes the mean of its children, on the rank of the first of them."""
    dim, family, comm = mesh.dim, 1 << mesh.dim, mesh.comm
    # Only a rank's first few leaves can belong to a family that begins on an earlier rank.
    head = np.where(merges[:family], keys[:family] >> dim, keys[:family])
    cuts = np.searchsorted(mesh.ranges.owners(head), np.arange(comm.size + 1))
    cuts[comm.rank + 1 :] = len(keys)
    if not is_settled(cuts, comm):
        keys, merges, *arrays = migrate([keys, merges, *arrays], cuts, comm)
    firsts = np.flatnonzero(merges)[::family]
    stays = ~merges
    stays[firsts] = True
    coarsened = []
    for values in arrays:
        means = values[merges]
        for _ in range(dim):
            means = means[::2] / 2 + means[1::2] / 2
        coarsened.append(values[stays])
        coarsened[-1][merges[stays]] = means
    return np.where(merges, keys >> dim, keys)[stays], coarsened
