"""Sets coarse cells, or faces, to the means of their children."""

from libc.stdint cimport int64_t

from pairs cimport load_apart, pair, store_first, store_second, twice
from sharing cimport share, threads_for
from windows cimport Region, offset, prefetch


cdef struct Job:
    const Region *parents
    const Region *children
    double *coarse
    const double *fine
    int64_t components


cdef struct Family:
    # The children of a cell, along the axes on which it has several.
    int64_t n[3]
    int64_t stride[3]


cdef struct Walk:
    # Through the cells of a region.
    int64_t n[3]
    int64_t coarse[3]
    int64_t fine[3]
    int64_t coarse_ahead, fine_ahead  # to the next plane, or else to the next component


# These sums pair the children from the outside in, so that a mirror image has the same bits.
# Each serves the two cells whose first children are u[0] and u[other].

cdef inline pair child(const double *u, int64_t other) noexcept nogil:
    return load_apart(u, u + other)


cdef inline pair line_sum(const double *u, int64_t other, const Family *f) noexcept nogil:
    cdef int64_t i, n = f.n[0], step = f.stride[0]
    cdef pair total = child(u + n // 2 * step, other) if n % 2 else twice(-0.0)
    for i in range(n // 2):
        total = total + (child(u + i * step, other) + child(u + (n - 1 - i) * step, other))
    return total


cdef inline pair plane_sum(const double *u, int64_t other, const Family *f) noexcept nogil:
    cdef int64_t j, n = f.n[1], step = f.stride[1]
    cdef pair total = line_sum(u + n // 2 * step, other, f) if n % 2 else twice(-0.0)
    for j in range(n // 2):
        total = total + (
            line_sum(u + j * step, other, f) + line_sum(u + (n - 1 - j) * step, other, f)
        )
    return total


cdef inline pair mean(const double *u, int64_t other, const Family *f) noexcept nogil:
    cdef int64_t k, n = f.n[2], step = f.stride[2]
    cdef pair total = plane_sum(u + n // 2 * step, other, f) if n % 2 else twice(-0.0)
    for k in range(n // 2):
        total = total + (
            plane_sum(u + k * step, other, f) + plane_sum(u + (n - 1 - k) * step, other, f)
        )
    # Adding -0 costs nothing, and adding +0 once leaves no negative zero.
    return (total + twice(0)) / twice(f.n[0] * f.n[1] * n)


cdef inline void average_cells(
    double *coarse, const double *fine, const Walk *walk, Family family, int64_t a, int64_t b,
    int64_t c,
) noexcept nogil:
    """The family has a x b x c children."""
    cdef int64_t i, j, k, layer, count = walk.n[0], to = walk.coarse[0], step = walk.fine[0]
    cdef const double *u
    cdef double *v
    cdef pair means
    family.n[0], family.n[1], family.n[2] = a, b, c
    for k in range(walk.n[2]):
        for j in range(walk.n[1]):
            u = fine + j * walk.fine[1] + k * walk.fine[2]
            v = coarse + j * walk.coarse[1] + k * walk.coarse[2]
            prefetch(v + walk.coarse_ahead)
            for layer in range(c):
                for i in range(0, b * family.stride[1], 8):
                    prefetch(u + walk.fine_ahead + layer * family.stride[2] + i)
            for _ in range(count // 2):
                means = mean(u, step, &family)
                store_first(v, means)
                store_second(v + to, means)
                u, v = u + 2 * step, v + 2 * to
            if count % 2:
                store_first(v, mean(u, 0, &family))


cdef void average_region(
    const Job *job, const Region *parents, const Region *children, int64_t first, int64_t end
) noexcept nogil:
    cdef Family family = Family([1, 1, 1], [0, 0, 0])
    cdef Walk walk = Walk(
        [1, 1, 1], [0, 0, 0], [0, 0, 0], parents.window.component, children.window.component
    )
    cdef int64_t[3] fine_strides = [1, children.window.row, children.window.plane]
    cdef int64_t[3] coarse_strides = [1, parents.window.row, parents.window.plane]
    cdef int64_t c, ratio
    cdef int axis, refined = 0, walked = 0
    for axis in range(3):
        ratio = children.n[axis] // parents.n[axis]
        if ratio > 1:
            family.n[refined], family.stride[refined] = ratio, fine_strides[axis]
            refined += 1
        if parents.n[axis] > 1:
            walk.n[walked], walk.coarse[walked] = parents.n[axis], coarse_strides[axis]
            walk.fine[walked] = ratio * fine_strides[axis]
            walked += 1
    if walked == 3:
        walk.fine_ahead, walk.coarse_ahead = walk.fine[2], walk.coarse[2]
    cdef int64_t nx = family.n[0], ny = family.n[1], nz = family.n[2]
    cdef double *v
    cdef const double *u
    for c in range(first, end):
        v = job.coarse + offset(&parents.window, job.components, c, 0, 0)
        u = job.fine + offset(&children.window, job.components, c, 0, 0)
        # Constant extents let the compiler unroll the usual cases.
        if nx == 2 and ny == nz == 1:
            average_cells(v, u, &walk, family, 2, 1, 1)
        elif nx == ny == 2 and nz == 1:
            average_cells(v, u, &walk, family, 2, 2, 1)
        elif nx == ny == nz == 2:
            average_cells(v, u, &walk, family, 2, 2, 2)
        elif nx == ny == 3 and nz == 1:
            average_cells(v, u, &walk, family, 3, 3, 1)
        elif nx == ny == 4 and nz == 1:
            average_cells(v, u, &walk, family, 4, 4, 1)
        elif nx == ny == nz == 4:
            average_cells(v, u, &walk, family, 4, 4, 4)
        else:
            average_cells(v, u, &walk, family, nx, ny, nz)


cdef void average_some(void *shared, int64_t first, int64_t end, int _) noexcept nogil:
    """A task is one component of a region."""
    cdef const Job *job = <const Job *> shared
    cdef int64_t row, count = job.components
    for row in range(first // count, (end + count - 1) // count):
        average_region(
            job, job.parents + row, job.children + row, max(first - row * count, 0),
            min(end - row * count, count),
        )


def average(
    const int64_t[:, ::1] coarse_regions, double[::1] coarse,
    const int64_t[:, ::1] fine_regions, const double[::1] fine, int64_t components, int threads,
):
    """Set each coarse region to the means of its fine region. Their shapes give the ratios."""
    cdef int64_t rows = coarse_regions.shape[0]
    if not rows:
        return
    cdef Job job = Job(
        <const Region *> &coarse_regions[0, 0], <const Region *> &fine_regions[0, 0], &coarse[0],
        &fine[0], components,
    )
    with nogil:
        threads = threads_for(job.children.n, rows, fine_regions.shape[1], components, threads)
        share(average_some, &job, rows * components, threads)
