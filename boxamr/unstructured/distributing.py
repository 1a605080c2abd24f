"""Sends leaves, with their ancestors, to every rank that needs them, and puts them in order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from boxamr._kernels import Ints
from boxamr.parallel import Communicator
from boxamr.unstructured.forest import Forest, any_in_row, depth_first
from boxamr.unstructured.hanging import hanging_nodes


class Layout(NamedTuple):
    """A rank's forest with the owned leaves and nodes first, then the ghosts.

    The nodes after the first `n_nodes` are corners of ancestors only, and hidden from the user.
    """

    forest: Forest
    n_nodes: int
    leaf_owners: NDArray[np.int32]
    hanging: Ints
    weights: sparse.csr_array  # [hanging node, node]


def distributed(forest: Forest, comm: Communicator) -> Layout:
    """Give each leaf to the owners of its corners and of the nodes that those hang on.

    Collective. No leaf may be on two ranks beforehand.
    """
    if comm.size == 1:
        hanging, weights = hanging_nodes(forest)
        forest = _with_leaves_in(forest, depth_first(forest.leaves))
        owners = np.zeros(len(forest.leaves), dtype=np.int32)
        return Layout(forest, len(forest.nodes), owners, hanging, weights)
    parcels = {rank: forest.part(rows) for rank, rows in _destinations(forest, comm).items()}
    own = parcels.pop(comm.rank)
    return _arranged(Forest.merge([own, *comm.alltoall(parcels).values()]), comm)


def _destinations(forest: Forest, comm: Communicator) -> dict[int, Ints]:
    """The leaves that each rank needs. This rank is always listed."""
    owners, corners = forest.nodes.owners, forest.leaves.corners
    hanging, weights = hanging_nodes(forest)
    links = weights.tocoo()
    nodes = np.concatenate([np.arange(len(owners)), hanging[links.row]])
    ranks = np.concatenate([owners, owners[links.col]])
    destinations = {comm.rank: np.empty(0, dtype=np.int64)}
    # A leaf whose corners all concern one rank alone is common, and cheap to place.
    only = owners.copy()
    only[nodes[ranks != owners[nodes]]] = -1
    seen = only.take(corners)
    is_shared = any_in_row(seen != seen[:, :1]) | (seen[:, 0] < 0)
    shared, width = np.flatnonzero(is_shared), corners.shape[1]
    interest = sparse.csr_array(
        (np.ones(len(nodes), dtype=bool), (nodes, ranks)), shape=(len(owners), comm.size)
    )
    pairs = interest[corners[shared].ravel()].tocoo()
    leaves = np.concatenate([np.flatnonzero(~is_shared), shared[pairs.row // width]])
    takers = np.concatenate([seen[~is_shared, 0], pairs.col])
    needs = sparse.csr_array(
        (np.ones(len(leaves), dtype=bool), (takers, leaves)), shape=(comm.size, len(corners))
    )
    needs.sum_duplicates()
    for rank in np.flatnonzero(np.diff(needs.indptr)).tolist():
        rows = needs.indices[needs.indptr[rank] : needs.indptr[rank + 1]]
        destinations[rank] = rows.astype(np.int64)
    return destinations


def _arranged(forest: Forest, comm: Communicator) -> Layout:
    nodes = forest.nodes
    owners = nodes.homes(forest.leaves.corners)
    order = depth_first(forest.leaves)
    order = order[np.argsort(owners[order] != comm.rank, kind="stable")]
    forest = _with_leaves_in(forest, order)

    hanging, weights = hanging_nodes(forest)
    is_shown = np.zeros(len(nodes), dtype=bool)
    is_shown[forest.leaves.corners] = True
    shown = np.flatnonzero(is_shown[hanging])
    hanging, weights = hanging[shown], weights[shown]
    is_shown[weights.indices] = True
    classes = np.where(is_shown, nodes.owners != comm.rank, np.int8(2))
    node_order = np.argsort(classes, kind="stable")
    numbers = np.empty_like(node_order)
    numbers[node_order] = np.arange(len(nodes))
    leaves = forest.leaves.renumbered(numbers, None)
    ancestors = forest.ancestors.renumbered(numbers, None)
    forest = Forest(nodes.take(node_order), leaves, ancestors, forest.covered)
    n_nodes = int(is_shown.sum())
    entries = weights.data, numbers[weights.indices], weights.indptr
    weights = sparse.csr_array(entries, shape=(len(hanging), n_nodes))
    return Layout(forest, n_nodes, owners[order], numbers[hanging], weights)


def _with_leaves_in(forest: Forest, order: Ints) -> Forest:
    is_sorted = (order[1:] > order[:-1]).all()
    return forest if is_sorted else replace(forest, leaves=forest.leaves.take(order))
