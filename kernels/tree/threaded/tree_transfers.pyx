"""Moves values between the levels of a threaded tree, in an array over all its cells.

A child takes its parent's value, plus along each axis a quarter of the difference to the parent's
nearer neighbour. Beyond the boundary that neighbour is mirrors[face] times the parent.
Restriction is the transpose. Octs are visited along the curve, which fixes the order of every sum.
"""

from libc.stdint cimport int32_t

from tree_threads cimport OUTSIDE, Threads, is_own_leaf, threads_of


def spread_leaves(links, const double[::1] leaves, double[::1] cells):
    """Give the own leaves their values, and all other cells 0."""
    cdef Threads tree = threads_of(links)
    cdef Py_ssize_t cell
    with nogil:
        for cell in range(cells.shape[0]):
            if is_own_leaf(&tree, tree.content[cell]):
                cells[cell] = leaves[~tree.content[cell]]
            else:
                cells[cell] = 0


cdef inline void restrict_oct(
    const Threads *tree, int dim, Py_ssize_t number, const double *mirrors, double *cells
) noexcept nogil:
    cdef double halves[6]
    cdef double total
    cdef int32_t beside
    cdef int face, slot, axis
    for face in range(2 * dim):
        halves[face] = 0
    for slot in range(1 << dim):
        for axis in range(dim):
            halves[2 * axis + (slot >> axis & 1)] += cells[(number << dim) + slot]
    total = (halves[0] + halves[1]) * (1 - 0.25 * dim)
    for face in range(2 * dim):
        beside = tree.neighbors[number * 2 * dim + face]
        if beside >= 0:
            cells[beside] += 0.25 * halves[face]
        elif beside == OUTSIDE:
            total += 0.25 * mirrors[face] * halves[face]
    cells[tree.parents[number]] += total


def restrict(
    links, Py_ssize_t first, Py_ssize_t end, const double[::1] mirrors, double[::1] cells
):
    """Add the values of a level's octs to the level above."""
    cdef Threads tree = threads_of(links)
    cdef Py_ssize_t number
    with nogil:
        for number in range(first, end):
            if tree.dim == 2:
                restrict_oct(&tree, 2, number, &mirrors[0], &cells[0])
            else:
                restrict_oct(&tree, 3, number, &mirrors[0], &cells[0])


cdef inline void prolong_oct(
    const Threads *tree, int dim, Py_ssize_t number, const double *mirrors, double weight,
    double *cells, double *leaves,
) noexcept nogil:
    cdef double around[6]
    cdef double parent = cells[tree.parents[number]], total
    cdef int32_t beside, content
    cdef int face, slot, axis
    cdef Py_ssize_t cell
    for face in range(2 * dim):
        beside = tree.neighbors[number * 2 * dim + face]
        around[face] = 0.25 * (cells[beside] if beside >= 0 else mirrors[face] * parent)
    for slot in range(1 << dim):
        cell = (number << dim) + slot
        content = tree.content[cell]
        total = (1 - 0.25 * dim) * parent
        for axis in range(dim):
            total += around[2 * axis + (slot >> axis & 1)]
        cells[cell] = total + weight * cells[cell]
        if is_own_leaf(tree, content):
            leaves[~content] = cells[cell]


def prolong(
    links, Py_ssize_t first, Py_ssize_t end, const double[::1] mirrors, double weight,
    double[::1] cells, double[::1] leaves,
):
    """Weigh the values of a level's octs, add those of the level above, and copy out the leaves."""
    cdef Threads tree = threads_of(links)
    cdef double *out = NULL
    cdef Py_ssize_t number
    if leaves.shape[0]:
        out = &leaves[0]
    with nogil:
        for number in range(first, end):
            if tree.dim == 2:
                prolong_oct(&tree, 2, number, &mirrors[0], weight, &cells[0], out)
            else:
                prolong_oct(&tree, 3, number, &mirrors[0], weight, &cells[0], out)
