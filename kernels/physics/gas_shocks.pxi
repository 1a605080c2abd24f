# Remembers where a step's sweeps have crossed a strong shock, for the sweeps that follow them.
#
# A solver that keeps contacts and shear sharp lets the rows inside such a shock drift apart (Quirk
# 1994), so faces between those rows take the HLL flux. The first sweep cannot know of a shock that
# lies along its lines, since two ghost cells are too few to look sideways from a ghost row. A later
# one reads only cells that the earlier ones have advanced, in whichever box, and the order of the
# sweeps alternates. So each axis is damped at every other step, which is enough.

from libc.stdint cimport int64_t

from simd cimport LANES, greater, lane_bits, set_lane, splat, vabs, vec

# A cell is in a strong shock if its neighbours converge, and their pressures differ by more than
# this much of its own. Shocks below Mach 1.3 never reach it, and need no damping.
cdef extern from *:
    const double STRONG_JUMP "0.85"


cdef struct Crossing:
    int64_t cell
    int lanes  # a bit for each


cdef struct ShockMap:
    # Of one fab. Lines are marked too, so that those which meet no shock need not be searched.
    unsigned char *cells
    unsigned char *lines[3]
    int64_t n[3]


cdef inline int lanes_in_shock(
    const Primitive *below, const Primitive *here, const Primitive *above
) noexcept nogil:
    cdef int lanes = lane_bits(greater(vabs(above.p - below.p), STRONG_JUMP * here.p))
    return lanes & lane_bits(greater(below.u, above.u)) if lanes else 0


cdef inline unsigned char *line_mark(
    const ShockMap *shocks, int axis, int64_t a, int64_t b
) noexcept nogil:
    """`a` and `b` are the line's indices along the two other axes."""
    return shocks.lines[axis] + (a + GHOSTS) + (b + GHOSTS) * (shocks.n[axis == 0] + 2 * GHOSTS)


cdef void mark_shocks(
    const ShockMap *shocks, const Bundle *bundle, int axis, const Crossing *crossings, int64_t count
) noexcept nogil:
    cdef int first = axis == 0, second = 1 if axis == 2 else 2, n
    cdef int64_t index[3]
    cdef int64_t number
    for number in range(count):
        index[axis] = crossings[number].cell
        for n in range(bundle.count):
            if crossings[number].lanes >> n & 1:
                index[first], index[second] = bundle.index[n][0], bundle.index[n][1]
                shocks.cells[bundle.offset[n] + index[axis] * bundle.stride] = True
                line_mark(shocks, first, index[first == 0], index[2])[0] = True
                line_mark(shocks, second, index[0], index[1 if second == 2 else 2])[0] = True


cdef bint find_shocked_faces(
    const ShockMap *shocks, const Bundle *bundle, int axis, vec *faces
) noexcept nogil:
    """Whether any face touches a marked cell. If so, `faces` is 1 at those and 0 elsewhere."""
    cdef const unsigned char *cells
    cdef bint is_any = False
    cdef int64_t i
    cdef int n, line
    for n in range(LANES):
        line = min(n, bundle.count - 1)  # lanes that repeat a line are written back too
        if not line_mark(shocks, axis, bundle.index[line][0], bundle.index[line][1])[0]:
            continue
        for i in range(0 if is_any else shocks.n[axis] + 1):
            faces[i] = splat(0)
        is_any, cells = True, shocks.cells + bundle.offset[n]
        for i in range(shocks.n[axis] + 1):
            set_lane(faces + i, n, cells[(i - 1) * bundle.stride] | cells[i * bundle.stride])
    return is_any
