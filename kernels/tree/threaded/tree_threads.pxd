# The links of a fully threaded tree, and the steps from a cell to its neighbours.
#
# An oct is the 2**dim children of one cell. Cell number (oct << dim) + slot lies on the high side
# along the axes whose bits are set in `slot`, so a cell needs no link to its oct. The root comes
# last. Face number 2 * axis + side is on the low side if `side` is 0.

from libc.stdint cimport int32_t

cdef enum:
    # In place of a neighbour:
    OUTSIDE = -1  # beyond the domain
    MISSING = -2  # not held by this rank
    # In place of a cell's content: of another rank, and no ghost leaf.
    REMOTE = -2147483647

cdef enum Step:
    NOWHERE
    SAME
    COARSER
    FINER


cdef struct Threads:
    int32_t *content  # per cell: the oct of its children, or ~n for leaf n, or REMOTE
    int32_t *parents  # per oct: a cell
    int32_t *neighbors  # per oct and face: the cell beside its parent
    int32_t n_own  # the leaves from this number on are ghosts
    int dim  # functions take it as an argument, so that a caller can pass a constant


cdef inline Threads threads_of(links) except *:
    """Pointers into the arrays of a `Links`, none of which is empty."""
    cdef int32_t[::1] content = links.content, parents = links.parents
    cdef int32_t[:, ::1] neighbors = links.neighbors
    return Threads(&content[0], &parents[0], &neighbors[0, 0], links.n_own, links.dim)


cdef inline bint is_own_leaf(const Threads *tree, int32_t content) noexcept nogil:
    return <unsigned int> ~content < <unsigned int> tree.n_own


cdef inline Step step(
    const Threads *tree, int dim, int32_t cell, int face, int32_t *found
) noexcept nogil:
    """Set `found` to the cell across a face: of the same level if it exists, else a coarser leaf.

    FINER means that the cell found has children.
    """
    cdef int bit = 1 << (face >> 1)
    cdef int32_t beside
    if ((cell & bit) != 0) != (face & 1):
        found[0] = cell ^ bit
    else:
        beside = found[0] = tree.neighbors[<Py_ssize_t> (cell >> dim) * 2 * dim + face]
        if beside < 0:
            return NOWHERE
        if tree.content[beside] < 0:
            return COARSER
        found[0] = tree.content[beside] << dim | (cell ^ bit) & ((1 << dim) - 1)
    return SAME if tree.content[found[0]] < 0 else FINER


cdef inline int32_t facing_child(
    const Threads *tree, int dim, int32_t beside, int face, int n
) noexcept nogil:
    """Of the 2**(dim - 1) children of `beside` that touch the face that led to it, number n."""
    cdef int axis = face >> 1, below = n & ((1 << axis) - 1)
    return tree.content[beside] << dim | (n - below) << 1 | (~face & 1) << axis | below


cdef inline int cells_across(
    const Threads *tree, int dim, int32_t cell, int face, int32_t *found, Step *kind
) noexcept nogil:
    """List in `found` the cells that touch a leaf's face, and return their number."""
    cdef int32_t beside
    cdef int n
    kind[0] = step(tree, dim, cell, face, &beside)
    if kind[0] != FINER:
        found[0] = beside
        return kind[0] != NOWHERE
    for n in range(1 << (dim - 1)):
        found[n] = facing_child(tree, dim, beside, face, n)
    return 1 << (dim - 1)


cdef inline double quarter(int32_t cell, int axis) noexcept nogil:
    """From the parent's centre to the cell's, in widths of the parent."""
    return 0.25 if cell >> axis & 1 else -0.25
