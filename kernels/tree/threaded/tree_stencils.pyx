"""Least-squares slopes and the finite-volume Laplacian on the leaves of a threaded tree.

A leaf visits its faces in a fixed order, so no result depends on the partition.
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from tree_threads cimport (
    COARSER, FINER, NOWHERE, SAME, Step, Threads, cells_across, facing_child, is_own_leaf,
    quarter, step, threads_of,
)


cdef struct Values:
    const double *own
    const double *ghosts


cdef inline Values values_of(const double[::1] own, const double[::1] ghosts) noexcept:
    cdef Values u = Values(NULL, NULL)
    if own.shape[0]:
        u.own = &own[0]
    if ghosts.shape[0]:
        u.ghosts = &ghosts[0]
    return u


cdef inline double value(const Threads *tree, const Values *u, int32_t cell) noexcept nogil:
    cdef int32_t leaf = ~tree.content[cell]
    return u.own[leaf] if leaf < tree.n_own else u.ghosts[leaf - tree.n_own]


cdef inline void fit_slope(
    const Threads *tree, int dim, const Values *u, int32_t cell, bint is_limited, double *slope
) noexcept nogil:
    """Fit a plane to the neighbours, weighted by 1 / distance², in widths of this cell."""
    cdef double normal[3][3]
    cdef double moment[3]
    cdef double offset[3]
    cdef int32_t found[4]
    cdef double center = value(tree, u, cell), rise, weight, lowest = 0, highest = 0, reach = 0
    cdef int face, n, i, j
    cdef Step kind
    for i in range(dim):
        moment[i] = normal[i][0] = normal[i][1] = normal[i][2] = 0
    for face in range(2 * dim):
        for n in range(cells_across(tree, dim, cell, face, found, &kind)):
            rise = value(tree, u, found[n]) - center
            lowest, highest = min(lowest, rise), max(highest, rise)
            if kind == SAME:
                normal[face >> 1][face >> 1] += 1
                moment[face >> 1] += rise if face & 1 else -rise
                continue
            weight = 0
            for i in range(dim):
                if i == face >> 1:
                    offset[i] = (0.75 if kind == FINER else 1.5) * (1 if face & 1 else -1)
                else:
                    offset[i] = quarter(found[n], i) if kind == FINER else -2 * quarter(cell, i)
                weight += offset[i] * offset[i]
            weight = 1 / weight
            for i in range(dim):
                moment[i] += weight * offset[i] * rise
                for j in range(dim):
                    normal[i][j] += weight * offset[i] * offset[j]
    # A leaf has a neighbour along every axis, so the matrix is positive definite.
    for i in range(dim):
        for n in range(i + 1, dim):
            weight = normal[n][i] / normal[i][i]
            moment[n] -= weight * moment[i]
            for j in range(i + 1, dim):
                normal[n][j] -= weight * normal[i][j]
    for i in range(dim - 1, -1, -1):
        for j in range(i + 1, dim):
            moment[i] -= normal[i][j] * slope[j]
        slope[i] = moment[i] / normal[i][i]
        reach += fabs(slope[i]) / 4
    if is_limited and reach > min(highest, -lowest):
        for i in range(dim):
            slope[i] *= min(highest, -lowest) / reach


def fit_slopes(
    links, const int32_t[::1] cells, const double[::1] own, const double[::1] ghosts,
    bint is_limited, double[:, ::1] slopes,
):
    """Set slopes[n, axis] to the change across the own leaf at cells[n].

    Limited slopes keep the values at the children's centres within the range of the neighbours.
    """
    cdef Threads tree = threads_of(links)
    cdef Values u = values_of(own, ghosts)
    cdef Py_ssize_t n
    with nogil:
        for n in range(cells.shape[0]):
            if tree.dim == 2:
                fit_slope(&tree, 2, &u, cells[n], is_limited, &slopes[n, 0])
            else:
                fit_slope(&tree, 3, &u, cells[n], is_limited, &slopes[n, 0])


cdef inline double outflow(
    const Threads *tree, int dim, const Values *u, int32_t cell, int face, double center,
    const double *walls,
) noexcept nogil:
    """The flux of -grad u through a face, in units of the face's area over the cell's width."""
    cdef int32_t beside
    cdef Step kind = step(tree, dim, cell, face, &beside)
    cdef double total = 0
    cdef int n
    if kind == SAME:
        return center - value(tree, u, beside)
    if kind == COARSER:
        return (center - value(tree, u, beside)) * (2.0 / 3)
    if kind == NOWHERE:
        return walls[face] * center
    for n in range(1 << (dim - 1)):
        total += center - value(tree, u, facing_child(tree, dim, beside, face, n))
    return total * (4.0 / 3) / (1 << (dim - 1))


cdef void sum_outflows(
    const Threads *tree, int dim, const Values *u, Py_ssize_t number, const double *conductances,
    const double *walls, double *result,
) noexcept nogil:
    """For the own leaves of one oct."""
    cdef int32_t cell, leaf
    cdef int axis
    cdef double total
    for cell in range(number << dim, (number + 1) << dim):
        if is_own_leaf(tree, tree.content[cell]):
            leaf, total = ~tree.content[cell], 0
            for axis in range(dim):
                total += conductances[axis] * (
                    outflow(tree, dim, u, cell, 2 * axis, u.own[leaf], walls)
                    + outflow(tree, dim, u, cell, 2 * axis + 1, u.own[leaf], walls)
                )
            result[leaf] = total


cdef inline bint sum_regular_outflows(
    const Threads *tree, int dim, const double *u, Py_ssize_t number, const double *conductances,
    double *result,
) noexcept nogil:
    """The same bits, faster, if the oct and all cells beside it are own leaves of one level."""
    cdef const int32_t *family = tree.content + (number << dim)
    cdef const int32_t *beyond[6]
    cdef double centers[8]
    cdef double total
    cdef int32_t beside, outer
    cdef int slot, axis, face, twin
    for face in range(2 * dim):
        beside = tree.neighbors[number * 2 * dim + face]
        if beside < 0 or tree.content[beside] < 0:
            return False
        beyond[face] = tree.content + (tree.content[beside] << dim)
    for slot in range(1 << dim):
        if not is_own_leaf(tree, family[slot]):
            return False
        centers[slot] = u[~family[slot]]
    for slot in range(1 << dim):
        total = 0
        for axis in range(dim):
            twin = slot ^ 1 << axis
            outer = beyond[2 * axis + (slot >> axis & 1)][twin]
            if not is_own_leaf(tree, outer):
                return False
            total += conductances[axis] * (
                (centers[slot] - centers[twin]) + (centers[slot] - u[~outer])
            )
        result[~family[slot]] = total
    return True


def two_point_outflows(
    links, const int64_t[::1] level_starts, const double[:, ::1] conductances,
    const double[::1] walls, const double[::1] own, const double[::1] ghosts, double[::1] result,
):
    """The integral of -Δu over each own leaf, from the differences between centres alone.

    conductances[level, axis] is a face's area over the cell's width. The flux through a face on
    the boundary is walls[face] times that, times the leaf's value.
    """
    cdef Threads tree = threads_of(links)
    cdef Values u = values_of(own, ghosts)
    cdef const double *row
    cdef Py_ssize_t level, number
    if not own.shape[0]:
        return
    with nogil:
        for level in range(1, level_starts.shape[0] - 1):
            row = &conductances[level, 0]
            for number in range(level_starts[level], level_starts[level + 1]):
                if tree.dim == 2:
                    if not sum_regular_outflows(&tree, 2, u.own, number, row, &result[0]):
                        sum_outflows(&tree, 2, &u, number, row, &walls[0], &result[0])
                elif not sum_regular_outflows(&tree, 3, u.own, number, row, &result[0]):
                    sum_outflows(&tree, 3, &u, number, row, &walls[0], &result[0])


def correct_jumps(
    links, const int32_t[::1] cells, const int64_t[::1] levels,
    const double[:, ::1] conductances, const double[:, ::1] slopes, double[::1] result,
):
    """Move the value of each coarse leaf at `cells` along its slopes, to face each finer leaf.

    This corrects the own finer leaves; over a coarse face the corrections cancel. A leaf's
    corrections come in the order of the axes.
    """
    cdef Threads tree = threads_of(links)
    cdef int dim = tree.dim, face, axis, part
    cdef int32_t beside, fine
    cdef Py_ssize_t n
    cdef double shift
    with nogil:
        for face in range(2 * dim):
            for n in range(cells.shape[0]):
                if step(&tree, dim, cells[n], face, &beside) != FINER:
                    continue
                for part in range(1 << (dim - 1)):
                    fine = facing_child(&tree, dim, beside, face, part)
                    if is_own_leaf(&tree, tree.content[fine]):
                        shift = 0
                        for axis in range(dim):
                            if axis != face >> 1:
                                shift += quarter(fine, axis) * slopes[n, axis]
                        result[~tree.content[fine]] -= (
                            conductances[levels[n] + 1, face >> 1] * shift * (2.0 / 3)
                        )
