"""Moves data between resolutions: limited linear interpolation, and averaging."""

from cython.parallel cimport prange
from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t

from bounds cimport floor_div
from windows cimport Region, offset, prefetch


cdef inline double limited(double below, double above) noexcept nogil:
    """The monotonised central difference (van Leer 1977)."""
    cdef double size = min(0.5 * fabs(below + above), 2 * min(fabs(below), fabs(above)))
    return copysign(size, above) if (below > 0) == (above > 0) else 0.0


cdef double room_around(const double *u, const int64_t *stride) noexcept nogil:
    """How far the value may move either way within the range of all its neighbours."""
    cdef double value, lowest = u[0], highest = u[0]
    cdef int i, j, k
    for k in range(-1, 2):
        for j in range(-1, 2):
            for i in range(-1, 2):
                value = u[i * stride[0] + j * stride[1] + k * stride[2]]
                lowest = min(lowest, value)
                highest = max(highest, value)
    return min(highest - u[0], u[0] - lowest)


cdef void find_region_slopes(
    const Region *region, const double *coarse, int64_t components, int dim, double reach,
    double *profiles, int64_t component_stride,
) noexcept nogil:
    cdef const double *u
    cdef double *profile
    cdef int64_t stride[3]
    cdef int64_t c, j, k
    cdef double below, above, rise, fall, swing, room
    cdef int axis
    stride[0] = 1
    stride[1] = region.window.row if dim > 1 else 0
    stride[2] = region.window.plane if dim > 2 else 0
    for c in range(components):
        profile = profiles + c * component_stride
        for k in range(region.n[2]):
            for j in range(region.n[1]):
                u = coarse + offset(&region.window, components, c, j, k)
                for _ in range(region.n[0]):
                    profile[0] = u[0]
                    rise = fall = swing = 0
                    for axis in range(3):
                        below = u[0] - u[-stride[axis]]
                        above = u[stride[axis]] - u[0]
                        profile[1 + axis] = limited(below, above)
                        swing += fabs(profile[1 + axis])
                        rise = max(rise, max(above, -below))
                        fall = max(fall, max(below, -above))
                    swing *= reach
                    # The six nearest neighbours nearly always leave enough room.
                    if swing > min(rise, fall):
                        room = room_around(u, stride)
                        if swing > room:
                            for axis in range(3):
                                profile[1 + axis] *= room / swing
                    u += 1
                    profile += 4


def find_slopes(
    const int64_t[:, ::1] regions, const int64_t[::1] starts, const double[::1] coarse, int dim,
    double reach, double[:, :, ::1] profiles, int threads,
):
    """Fill profiles[component, cell] with the value and three slopes of each cell of the regions.

    Region n begins at cell starts[n]. No point within `reach` cell widths of a centre leaves the
    range of the neighbouring cells.
    """
    cdef int64_t row
    for row in prange(regions.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        find_region_slopes(
            <const Region *> &regions[row, 0], &coarse[0], profiles.shape[0], dim, reach,
            &profiles[0, starts[row], 0], 4 * profiles.shape[1],
        )


cdef void evaluate_region(
    const Region *parent, const double *profiles, int64_t component_stride, const Region *region,
    double *fine, int64_t components, int dim, const double *positions, int64_t ratio,
) noexcept nogil:
    cdef const double *profile
    cdef double *u
    cdef int64_t skipped[3]
    cdef int64_t c, i, j, k, child, child_j, child_k, cell_j, cell_k
    cdef double y, z
    cdef int axis
    for axis in range(3):
        skipped[axis] = region.lo[axis] - ratio * floor_div(region.lo[axis], ratio)
    for c in range(components):
        cell_k, child_k = 0, skipped[2]
        for k in range(region.n[2]):
            z = positions[child_k] if dim > 2 else 0
            cell_j, child_j = 0, skipped[1]
            for j in range(region.n[1]):
                y = positions[child_j] if dim > 1 else 0
                u = fine + offset(&region.window, components, c, j, k)
                prefetch(u + region.window.component)
                profile = profiles + c * component_stride
                profile += 4 * (cell_k * parent.n[1] + cell_j) * parent.n[0]
                child = skipped[0]
                for i in range(region.n[0]):
                    u[i] = profile[0] + (
                        positions[child] * profile[1] + y * profile[2] + z * profile[3]
                    )
                    child += 1
                    if child == ratio:
                        child = 0
                        profile += 4
                child_j += 1
                if child_j == ratio:
                    cell_j, child_j = cell_j + 1, 0
            child_k += 1
            if child_k == ratio:
                cell_k, child_k = cell_k + 1, 0


def evaluate_profiles(
    const int64_t[:, ::1] coarse_regions, const int64_t[::1] starts,
    const double[:, :, ::1] profiles, const int64_t[:, ::1] fine_regions, double[::1] fine, int dim,
    const double[::1] positions, int threads,
):
    """Fill each fine region from the profiles of the coarse region that covers it.

    `positions` are the centres of a cell's children along an axis, in coarse cell widths.
    """
    cdef int64_t row
    for row in prange(fine_regions.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        evaluate_region(
            <const Region *> &coarse_regions[row, 0], &profiles[0, starts[row], 0],
            4 * profiles.shape[1], <const Region *> &fine_regions[row, 0], &fine[0],
            profiles.shape[0], dim, &positions[0], positions.shape[0],
        )


# These sums pair the children from the outside in, so that a mirror image has the same bits.

cdef inline double line_sum(const double *u, int64_t nx) noexcept nogil:
    cdef double total = u[nx // 2] if nx % 2 else 0
    cdef int64_t i
    for i in range(nx // 2):
        total += u[i] + u[nx - 1 - i]
    return total


cdef inline double plane_sum(const double *u, int64_t nx, int64_t ny, int64_t row) noexcept nogil:
    cdef double total = line_sum(u + ny // 2 * row, nx) if ny % 2 else 0
    cdef int64_t j
    for j in range(ny // 2):
        total += line_sum(u + j * row, nx) + line_sum(u + (ny - 1 - j) * row, nx)
    return total


cdef inline void average_row(
    double *coarse, int64_t count, const double *u, int64_t nx, int64_t ny, int64_t nz,
    int64_t row, int64_t plane,
) noexcept nogil:
    cdef double total
    cdef int64_t i, k
    for i in range(count):
        total = plane_sum(u + i * nx + nz // 2 * plane, nx, ny, row) if nz % 2 else 0
        for k in range(nz // 2):
            total += (
                plane_sum(u + i * nx + k * plane, nx, ny, row)
                + plane_sum(u + i * nx + (nz - 1 - k) * plane, nx, ny, row)
            )
        coarse[i] = total / (nx * ny * nz)


cdef void average_region(
    const Region *region, double *coarse, const Region *children, const double *fine,
    int64_t components, int64_t c,
) noexcept nogil:
    cdef int64_t nx = children.n[0] // region.n[0], ny = children.n[1] // region.n[1]
    cdef int64_t nz = children.n[2] // region.n[2]
    cdef int64_t i, j, k, layer, line = children.window.row, plane = children.window.plane
    cdef const double *u
    cdef double *mean
    for k in range(region.n[2]):
        for j in range(region.n[1]):
            mean = coarse + offset(&region.window, components, c, j, k)
            u = fine + offset(&children.window, components, c, j * ny, k * nz)
            for layer in range(nz, 2 * nz):
                for i in range(0, ny * line, 8):
                    prefetch(u + layer * plane + i)
            # Constant extents let the compiler unroll and vectorise the usual cases.
            if nx == ny == nz == 2:
                average_row(mean, region.n[0], u, 2, 2, 2, line, plane)
            elif nx == ny == nz == 4:
                average_row(mean, region.n[0], u, 4, 4, 4, line, plane)
            elif nx == ny == 2 and nz == 1:
                average_row(mean, region.n[0], u, 2, 2, 1, line, plane)
            else:
                average_row(mean, region.n[0], u, nx, ny, nz, line, plane)


def average(
    const int64_t[:, ::1] coarse_regions, double[::1] coarse,
    const int64_t[:, ::1] fine_regions, const double[::1] fine, int64_t components, int threads,
):
    """Set each coarse region to the means of its fine region. Their shapes give the ratios."""
    cdef int64_t task, tasks = coarse_regions.shape[0] * components
    for task in prange(tasks, nogil=True, num_threads=threads, schedule="dynamic"):
        average_region(
            <const Region *> &coarse_regions[task // components, 0], &coarse[0],
            <const Region *> &fine_regions[task // components, 0], &fine[0], components,
            task % components,
        )
