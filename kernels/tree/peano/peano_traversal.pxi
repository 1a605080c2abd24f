# The depth-first recursions along the curve. Each gives False if memory ran out.

cdef inline void find_values(
    Space *space, int job, const double *corners, Patch *patch
) noexcept nogil:
    """The inverse hierarchical transform, in which no coarser hat reaches a vertex outside."""
    cdef int number, count = 1 << 2 * dimension(space)
    cdef Vertex *vertices = patch.vertices
    prolong(space, corners, patch.values)
    if job == ITERATE:
        for number in range(count):
            if vertices[number].bits & FREE:
                patch.values[number] += vertices[number].p
            else:
                patch.values[number] = 0
    elif job == LOAD:
        for number in range(count):
            if not vertices[number].bits & HANGING:
                patch.values[number] = vertices[number].p
    else:
        for number in range(count):
            if vertices[number].bits & FREE:
                patch.values[number] += vertices[number].x
            else:
                patch.values[number] = vertices[number].x


cdef bint descend(
    Space *space, Sweep *sweep, const Cell *cell, const double *corner_values, double *corner_sums
) noexcept nogil:
    """Sweep a refined cell, and give its share of q at its corners."""
    cdef int dim = dimension(space), n_children = 9 if dim == 2 else 27
    cdef int step, turn, child, corner, number, bits
    cdef int64_t place
    cdef const uint8_t *children = sweep.curve.child_at[parities(cell.index)]
    cdef const double *matrix = sweep.matrices + (cell.level + 1 << 2 * dim)
    cdef bint multiplies = sweep.job >= LOAD and is_active(sweep, cell)
    cdef double values[8]
    cdef double sums[8]
    cdef Patch patch
    cdef Cell inner

    pop_patch(space, sweep, cell, &patch)
    if multiplies or sweep.job == INTERPOLATE:
        find_values(space, sweep.job, corner_values, &patch)
    for number in range(1 << 2 * dim):
        patch.sums[number] = 0
    if multiplies and is_plain(space, sweep, cell, &patch):
        apply_elements(space, matrix, patch.values, patch.sums)
    elif multiplies or sweep.reports_cells or cell.level + 1 < sweep.deepest:
        for step in range(n_children):
            turn = n_children - 1 - step if sweep.backward else step
            child, place = children[turn], cell.place + turn * sweep.spans[cell.level + 1]
            bits = bits_of_child(space, &patch, child)
            if sweep.reports_cells:
                report_cell(space, sweep, cell, &patch, child, place)
            if not bits & REFINED:
                if multiplies and bits & FREE and sweep.start <= place < sweep.stop:
                    apply_element(space, matrix, patch.values + child, patch.sums + child)
            elif cell.level + 1 < sweep.deepest:
                find_child(space, sweep, cell, &patch, child, place, &inner)
                for corner in range(1 << dim):
                    values[corner], sums[corner] = patch.values[child + corner_offset(corner)], 0
                if not descend(space, sweep, &inner, values, sums):
                    return False
                for corner in range(1 << dim):
                    patch.sums[child + corner_offset(corner)] += sums[corner]
    if multiplies:
        for number in range(1 << 2 * dim):
            if patch.vertices[number].bits & FREE:
                patch.vertices[number].q += patch.sums[number]
            else:
                patch.sums[number] = 0
        restrict_to(space, corner_sums, patch.sums)
    return push_patch(space, sweep, cell, &patch)


cdef bint find_diagonal(
    Space *space, Sweep *sweep, const Cell *cell, double *galerkin
) noexcept nogil:
    """Add a refined cell's share of the diagonal to q, and give its Galerkin element matrix.

    The boundary cuts the coarse hats near it, which can have many times a whole one's energy.
    """
    cdef int dim = dimension(space), n_children = 9 if dim == 2 else 27, n_corners = 1 << dim
    cdef int step, turn, child, corner, bits, entry, free_corners
    cdef int64_t place
    cdef const double *matrix
    cdef double finer[64]
    cdef Vertex *vertex
    cdef Patch patch
    cdef Cell inner

    pop_patch(space, sweep, cell, &patch)
    cdef bint is_uncut = is_plain(space, sweep, cell, &patch)
    for entry in range(1 << 2 * dim):
        galerkin[entry] = sweep.matrices[(cell.level << 2 * dim) + entry] if is_uncut else 0
    for step in range(n_children):
        turn = n_children - 1 - step if sweep.backward else step
        child = sweep.curve.child_at[parities(cell.index)][turn]
        place = cell.place + turn * sweep.spans[cell.level + 1]
        bits = INSIDE if is_uncut else bits_of_child(space, &patch, child)
        if bits & REFINED:
            find_child(space, sweep, cell, &patch, child, place, &inner)
            if not find_diagonal(space, sweep, &inner, finer):
                return False
            matrix = finer
        elif bits & FREE and sweep.start <= place < sweep.stop:
            matrix = sweep.matrices + (cell.level + 1 << 2 * dim)
        else:
            continue
        free_corners = 0
        for corner in range(n_corners):
            vertex = &patch.vertices[child + corner_offset(corner)]
            if vertex.bits & FREE:
                vertex.q += matrix[corner * (n_corners + 1)]
                free_corners |= 1 << corner
        if not is_uncut:
            coarsen_element(space, matrix, child, free_corners, galerkin)
    return push_patch(space, sweep, cell, &patch)


cdef bint traverse(Space *space, Sweep *sweep) noexcept nogil:
    """The root is always refined. Its corners lie on the walls, so the streams do without them."""
    cdef int shared = 255 if sweep.streams.width == 4 else 0
    cdef Cell root = Cell(0, [0, 0, 0], 0, [[0, 0], [0, 0], [0, 0]], 255, shared)
    cdef double[8] values = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double unused[64]
    if sweep.job == DIAGONAL:
        return find_diagonal(space, sweep, &root, unused)
    return descend(space, sweep, &root, values, unused)
