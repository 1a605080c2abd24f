# Where the vertices wait: on the two streams between sweeps, and on 2 * dim stacks during one.

from libc.stdlib cimport free, realloc

cdef extern from *:
    int lowest_bit "__builtin_ctzll"(uint64_t) nogil
    int leading_zeros "__builtin_clzll"(uint64_t) nogil

cpdef enum:
    # The bits of a vertex. The streams of a single rank hold the first two alone.
    INSIDE = 1
    REFINED = 2
    SHARED = 4  # this rank and another have cells at it
    FOREIGN = 8  # another rank counts it
    HANGING = 16  # never stored

cdef enum:
    MOST_PUSHES = 16  # on one stack, by one patch

cdef struct Vertex:
    # Coefficients in the generating system; outside the domain x is the Dirichlet value.
    double x  # the solution
    double r  # its residual
    double p  # the search direction
    double q  # the operator times p
    float scale  # one over the operator's diagonal
    int bits

cdef struct Stack:
    Vertex *bottom
    Vertex *top
    Vertex *limit

cdef struct Streams:
    # The output overwrites what the input has given up, and is read from its top in the next sweep.
    double *records  # x, r, p and q of each vertex; NULL while the tree grows
    float *scales
    uint8_t *bits
    int width  # of a vertex's bits
    int64_t next_in, next_out, step


cdef inline int make_room(Stack *stack) noexcept nogil:
    """Whether the stack can take a patch's pushes."""
    if stack.limit - stack.top >= MOST_PUSHES:
        return True
    cdef Py_ssize_t size = stack.top - stack.bottom, capacity = 2 * (size + MOST_PUSHES)
    cdef Vertex *larger = <Vertex *> realloc(stack.bottom, capacity * sizeof(Vertex))
    if larger == NULL:
        return False
    stack.bottom, stack.top, stack.limit = larger, larger + size, larger + capacity
    return True


cdef inline Vertex read_vertex(Streams *streams) noexcept nogil:
    cdef int64_t bit = streams.next_in * streams.width
    cdef Vertex vertex = Vertex(0, 0, 0, 0, 0, 0)
    cdef const double *record
    vertex.bits = streams.bits[bit >> 3] >> (bit & 7) & (1 << streams.width) - 1
    if streams.records != NULL:
        record = streams.records + 4 * streams.next_in
        vertex.x, vertex.r, vertex.p, vertex.q = record[0], record[1], record[2], record[3]
        vertex.scale = streams.scales[streams.next_in]
    streams.next_in += streams.step
    return vertex


cdef inline void write_vertex(Streams *streams, Vertex vertex) noexcept nogil:
    cdef int64_t bit = streams.next_out * streams.width
    cdef int others = streams.bits[bit >> 3] & ~((1 << streams.width) - 1 << (bit & 7))
    cdef double *record
    streams.bits[bit >> 3] = others | vertex.bits << (bit & 7)
    if streams.records != NULL:
        record = streams.records + 4 * streams.next_out
        record[0], record[1], record[2], record[3] = vertex.x, vertex.r, vertex.p, vertex.q
        streams.scales[streams.next_out] = vertex.scale
    streams.next_out += streams.step


cdef inline uint64_t face_of_patch(int face) noexcept nogil:
    """A bit for each vertex on the face 2 * axis + side."""
    cdef int axis = face >> 1, side = face & 1
    cdef uint64_t lower = 0x1111111111111111ULL if axis == 0 else (
        0x000f000f000f000fULL if axis == 1 else 0xffffULL
    )
    return lower << (3 * side << 2 * axis)


cdef inline uint64_t find_routes(
    Space *space, const Cell *cell, int when, uint64_t stored, uint64_t *routes
) noexcept nogil:
    """Which `stored` vertices of a patch come from each stack (when = -1) or go to it (when = 1).

    Gives the rest, which come from the input or go to the output.

    The cells round a vertex follow one another face to face, so it crosses the face whose
    neighbour is closest in time. The curve passes the two sides of a plane in opposite orders,
    which makes a stack of each plane, and the planes of one axis and parity can share theirs.
    """
    cdef int dim = dimension(space), face, other
    cdef int closeness[6]
    cdef uint64_t crossing, rest = stored
    for face in range(2 * dim):
        closeness[face] = when * cell.faces[face >> 1][face & 1]
    for face in range(2 * dim):
        crossing = stored & face_of_patch(face) if closeness[face] > 0 else 0
        for other in range(2 * dim):
            if other >> 1 != face >> 1:
                crossing &= ~((closeness[other] > closeness[face]) * face_of_patch(other))
        routes[face ^ (cell.index[face >> 1] & 1)] = crossing
        rest &= ~crossing
    return rest


cdef inline void push(Stack *stack, const Vertex *vertices, uint64_t chosen) noexcept nogil:
    cdef Vertex *top = stack.top
    while chosen:
        top[0] = vertices[lowest_bit(chosen)]
        top += 1
        chosen &= chosen - 1
    stack.top = top


cdef inline int take_highest(uint64_t *chosen) noexcept nogil:
    cdef int number = 63 - leading_zeros(chosen[0])
    chosen[0] ^= 1ULL << number
    return number


cdef inline void pop(Stack *stack, Vertex *vertices, uint64_t chosen) noexcept nogil:
    cdef Vertex *top = stack.top
    while chosen:
        top -= 1
        vertices[take_highest(&chosen)] = top[0]
    stack.top = top
