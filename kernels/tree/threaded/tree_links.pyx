"""Threads the octs of a tree, and answers questions about the neighbours of its leaves."""

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t

from tree_threads cimport (
    COARSER, FINER, MISSING, NOWHERE, OUTSIDE, REMOTE, Step, Threads, cells_across, is_own_leaf,
    step, threads_of,
)

import numpy as np


def thread(links, const int32_t[::1] leaf_cells, periodic):
    """Fill in the content and the neighbours from the parents. The octs come level by level."""
    cdef Threads tree = threads_of(links)
    cdef Py_ssize_t n_octs = len(links.parents), n
    cdef int32_t root = n_octs << tree.dim, beside
    cdef int face
    for face in range(2 * tree.dim):
        tree.neighbors[face] = root if periodic[face >> 1] else OUTSIDE
    with nogil:
        for n in range(root):
            tree.content[n] = REMOTE
        for n in range(tree.n_own):
            tree.content[leaf_cells[n]] = ~n
        for n in range(n_octs):
            tree.content[tree.parents[n]] = n
        for n in range(1, n_octs):
            for face in range(2 * tree.dim):
                if step(&tree, tree.dim, tree.parents[n], face, &beside) == COARSER:
                    beside = MISSING
                tree.neighbors[n * 2 * tree.dim + face] = beside


def survey(links, const int32_t[::1] leaf_cells):
    """Look round these leaves.

    Returns the other ranks' cells that touch them, with repeats; a mask of the leaves that have
    finer neighbours; and whether all neighbours are within one level.
    """
    cdef Threads tree = threads_of(links)
    mask = np.zeros(leaf_cells.shape[0], dtype=np.bool_)
    cdef uint8_t[::1] has_finer = mask.view(np.uint8)
    cdef int32_t found[4]
    cdef Py_ssize_t leaf
    cdef int face, n
    cdef Step kind
    cdef bint is_balanced = True
    remote = []
    for leaf in range(leaf_cells.shape[0]):
        for face in range(2 * tree.dim):
            for n in range(cells_across(&tree, tree.dim, leaf_cells[leaf], face, found, &kind)):
                if tree.content[found[n]] == REMOTE:
                    remote.append(found[n])
                elif tree.content[found[n]] >= 0:
                    is_balanced = False
            if kind == FINER:
                has_finer[leaf] = True
            elif kind == NOWHERE and found[0] == MISSING:
                is_balanced = False
    return np.array(remote, dtype=np.int32), mask, is_balanced


def leaves_across(links, const int32_t[::1] leaf_cells, int face):
    """The leaf beyond each of the 2**(dim - 1) parts of a face of each leaf, or -1."""
    cdef Threads tree = threads_of(links)
    result = np.full((leaf_cells.shape[0], 1 << (tree.dim - 1)), -1, dtype=np.int64)
    cdef int64_t[:, ::1] leaves = result
    cdef int32_t found[4]
    cdef Py_ssize_t leaf
    cdef int n
    cdef Step kind
    with nogil:
        for leaf in range(leaf_cells.shape[0]):
            if cells_across(&tree, tree.dim, leaf_cells[leaf], face, found, &kind):
                for n in range(leaves.shape[1]):
                    leaves[leaf, n] = ~tree.content[found[n if kind == FINER else 0]]
    return result


cdef Py_ssize_t constrain(
    const Threads *tree, int dim, int32_t cell, int8_t *changes
) noexcept nogil:
    """Raise the changes that this leaf's change forbids, and count them.

    A chain of raises leaves a family only for a coarser level, so the recursion is shallow.
    """
    cdef int32_t found[4]
    cdef int32_t other
    cdef Py_ssize_t count = 0
    cdef int face, n, least, change = changes[~tree.content[cell]]
    cdef Step kind
    cdef bint is_sibling
    if change < 0:
        return 0
    for face in range(2 * dim):
        for n in range(cells_across(tree, dim, cell, face, found, &kind)):
            other = tree.content[found[n]]
            if kind == FINER or not is_own_leaf(tree, other):
                continue
            # A family merges as a whole or not at all.
            is_sibling = found[n] >> dim == cell >> dim
            least = change if kind == COARSER else 0 if is_sibling else change - 1
            if changes[~other] < least:
                changes[~other] = least
                count += 1 + constrain(tree, dim, found[n], changes)
    return count


def keep_incomplete_families(links, const int32_t[::1] leaf_cells, int8_t[::1] changes):
    """Cancel the coarsening of the leaves that share a face with a refined sibling."""
    cdef Threads tree = threads_of(links)
    cdef Py_ssize_t leaf
    cdef int axis
    with nogil:
        for leaf in range(leaf_cells.shape[0]):
            if changes[leaf] < 0:
                for axis in range(tree.dim):
                    if tree.content[leaf_cells[leaf] ^ 1 << axis] >= 0:
                        changes[leaf] = 0


def spread_changes(links, const int32_t[::1] sources, int8_t[::1] changes):
    """Raise own leaves' changes of level (-1, 0 or 1) as the 2:1 rule demands; count the raises.

    `sources` are the cells of the leaves, own or ghost, whose demands may not have been met.
    """
    cdef Threads tree = threads_of(links)
    cdef Py_ssize_t n, count = 0
    with nogil:
        for n in range(sources.shape[0]):
            count += constrain(&tree, tree.dim, sources[n], &changes[0])
    return count
