# The order of a cell's children along the Peano curve, and of its neighbours in time.
#
# A refined cell has a patch of 4**dim vertices, numbered i + 4 j + 16 k. A child is known by the
# number of its lowest corner, and the corners of a cell are numbered i + 2 j + 4 k.

from libc.stdint cimport int64_t, uint8_t, uint64_t

# A function that takes a Space is compiled twice, with the dimension as a constant.
cdef struct Plane:
    char unused

cdef struct Volume:
    char unused

ctypedef fused Space:
    Plane
    Volume

cdef struct Cell:
    int level
    int64_t index[3]
    # Where the curve enters the cell, counted in cells of the deepest level.
    int64_t place
    # By axis and side: positive if the sweep has yet to reach the neighbour, negative if it has
    # been there, and zero for a wall. The larger in size, the closer in time.
    int faces[3][2]
    int refined, shared  # a bit per corner

cdef struct Curve:
    # By the parities of the parent's indices, which decide how the curve is mirrored in it.
    uint8_t child_at[8][27]
    uint8_t turn_of[8][64]


cdef inline int dimension(Space *space) noexcept nogil:
    if Space is Plane:
        return 2
    else:
        return 3


cdef inline int along(int vertex, int axis) noexcept nogil:
    return vertex >> 2 * axis & 3


cdef inline int corner_offset(int corner) noexcept nogil:
    return (corner & 1) + 2 * (corner & 2) + 4 * (corner & 4)


cdef inline int parities(const int64_t *index) noexcept nogil:
    return (index[0] & 1) + 2 * (index[1] & 1) + 4 * (index[2] & 1)


cdef void lay_curve(Curve *curve, int dim) noexcept nogil:
    """The first axis is the slowest, and each step along one axis reverses all the others."""
    cdef int start, turn, axis, mirrored, digit, child, rest, stride
    cdef int n_children = 9 if dim == 2 else 27
    for start in range(1 << dim):
        for turn in range(n_children):
            mirrored = 0
            for axis in range(dim):
                if start >> axis & 1:
                    mirrored ^= ~(1 << axis)
            child, rest, stride = 0, turn, n_children
            for axis in range(dim):
                stride //= 3
                digit, rest = rest // stride, rest % stride
                child += (2 - digit if mirrored >> axis & 1 else digit) << 2 * axis
                if digit == 1:
                    mirrored ^= ~(1 << axis)
            curve.child_at[start][turn] = child
            curve.turn_of[start][child] = turn


cdef inline void find_faces(
    const Curve *curve, int dim, const Cell *parent, int child, bint backward, Cell *cell
) noexcept nogil:
    """The curve crosses a finer plane more often, and of one level's planes the last axis's."""
    cdef const uint8_t *turns = curve.turn_of[parities(parent.index)]
    cdef int axis, side, closeness
    cdef bint is_later
    for axis in range(dim):
        closeness = parent.level * dim + axis + 1
        for side in range(2):
            if along(child, axis) == 2 * side:
                cell.faces[axis][side] = parent.faces[axis][side]
            else:
                is_later = turns[child + (2 * side - 1) * (1 << 2 * axis)] > turns[child]
                cell.faces[axis][side] = closeness if is_later != backward else -closeness


cdef inline int64_t place_on_level(
    const Curve *curve, int dim, int level, int64_t *index
) noexcept nogil:
    """How many cells of the level come before this one. Overwrites the index."""
    cdef int64_t place = 0, span = 1
    cdef int axis, child
    for _ in range(level):
        child = 0
        for axis in range(3):
            child += <uint64_t> index[axis] % 3 << 2 * axis
            index[axis] = <uint64_t> index[axis] // 3
        place += span * curve.turn_of[parities(index)][child]
        span *= 9 if dim == 2 else 27
    return place


def places_around(const int64_t[:, :] indices, const int64_t[:] levels):
    """The places [corner, vertex], on their level, of the cells round vertices. Walls mirror."""
    cdef int dim = indices.shape[1], corner, axis
    cdef Curve curve
    cdef Py_ssize_t n
    cdef int64_t last
    cdef int64_t index[3]
    result = np.empty((1 << dim, indices.shape[0]), dtype=np.int64)
    cdef int64_t[:, ::1] places = result
    lay_curve(&curve, dim)
    index[2] = 0
    with nogil:
        for n in range(indices.shape[0]):
            last = 0
            for _ in range(levels[n]):
                last = 3 * last + 2
            for corner in range(1 << dim):
                for axis in range(dim):
                    index[axis] = min(max(indices[n, axis] - (corner >> axis & 1), 0), last)
                places[corner, n] = place_on_level(&curve, dim, levels[n], index)
    return result
