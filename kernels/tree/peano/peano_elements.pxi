# The arithmetic of d-linear elements on the patch of one refined cell.

cdef inline void prolong(Space *space, const double *corners, double *patch) noexcept nogil:
    """Interpolate from the cell's corners to its patch, one axis after another."""
    cdef int dim = dimension(space), axis, corner, stride, line
    cdef double *first
    cdef double third
    for corner in range(1 << dim):
        patch[3 * corner_offset(corner)] = corners[corner]
    for axis in range(dim):
        stride = 1 << 2 * axis
        for corner in range(1 << dim - 1 - axis):
            first = patch + 3 * corner_offset(corner << axis + 1)
            for line in range(stride):
                third = (first[line + 3 * stride] - first[line]) * (1.0 / 3)
                first[line + stride] = first[line] + third
                first[line + 2 * stride] = first[line + 3 * stride] - third


cdef inline void restrict_to(Space *space, double *corners, double *patch) noexcept nogil:
    """The transpose of prolong. Overwrites the patch."""
    cdef int dim = dimension(space), axis, corner, stride, line
    cdef double *first
    cdef double third
    for axis in range(dim - 1, -1, -1):
        stride = 1 << 2 * axis
        for corner in range(1 << dim - 1 - axis):
            first = patch + 3 * corner_offset(corner << axis + 1)
            for line in range(stride):
                third = (first[line + 2 * stride] - first[line + stride]) * (1.0 / 3)
                first[line] += first[line + stride] + third
                first[line + 3 * stride] += first[line + 2 * stride] - third
    for corner in range(1 << dim):
        corners[corner] = patch[3 * corner_offset(corner)]


cdef inline void apply_element(
    Space *space, const double *matrix, const double *values, double *sums
) noexcept nogil:
    """Add a symmetric element matrix's product. Both pointers are to the cell's lowest corner."""
    cdef int n_corners = 1 << dimension(space), row, column
    cdef double product[8]
    for row in range(n_corners):
        product[row] = matrix[row] * values[0]
    for column in range(1, n_corners):
        for row in range(n_corners):
            product[row] += matrix[n_corners * column + row] * values[corner_offset(column)]
    for row in range(n_corners):
        sums[corner_offset(row)] += product[row]


cdef inline void apply_elements(
    Space *space, const double *matrix, const double *values, double *sums
) noexcept nogil:
    """The same for all cells of a patch."""
    cdef int i, j, k, child
    for i in range(3):
        for k in range(3 if dimension(space) == 3 else 1):
            for j in range(3):
                child = i + 4 * j + 16 * k
                apply_element(space, matrix, values + child, sums + child)


cdef inline void coarsen_element(
    Space *space, const double *matrix, int child, int corners, double *coarse
) noexcept nogil:
    """Add P^T matrix P, where P interpolates from a cell to the given corners of one child."""
    cdef int dim = dimension(space), count = 1 << dim, row, column, axis, bit, n
    cdef double[64] work
    cdef double lower, upper, a, b
    for row in range(count):
        for column in range(count):
            n = count * row + column
            work[n] = matrix[n] if corners >> row & corners >> column & 1 else 0
    # P is a product of one factor per axis, and each bit of an entry's number belongs to one.
    for bit in range(2 * dim):
        axis = bit % dim
        lower, upper = along(child, axis) / 3.0, (along(child, axis) + 1) / 3.0
        for row in range(count * count // 2):
            n = row + (row >> bit << bit)
            a, b = work[n], work[n + (1 << bit)]
            work[n + (1 << bit)] = lower * a + upper * b
            work[n] = a + b - work[n + (1 << bit)]
    for n in range(count * count):
        coarse[n] += work[n]


cdef inline uint64_t under_hats(Space *space, int corners) noexcept nogil:
    """A bit for each vertex of a patch at which the hat of one of these corners is not zero."""
    cdef uint64_t lowest = 0x777 if dimension(space) == 2 else 0x77707770777ULL, vertices = 0
    cdef int corner
    for corner in range(1 << dimension(space)):
        vertices |= (corners >> corner & 1) * lowest << corner_offset(corner)
    return vertices
