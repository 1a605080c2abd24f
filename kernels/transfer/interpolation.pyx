"""Limited linear interpolation: finds profiles in coarse cells, and evaluates them in fine ones."""

from libc.stdint cimport int64_t

from bounds cimport floor_div
from pairs cimport (
    any_above, copysign_if_alike, load_apart, load_pair, pabs, pair, pmax, pmin, store_apart,
    store_pair, twice, where_above,
)
from sharing cimport share, threads_for
from windows cimport Region, Window, offset


cdef inline pair limited(pair below, pair above) noexcept nogil:
    """The monotonised central difference (van Leer 1977)."""
    cdef pair steepest = twice(2) * pmin(pabs(above), pabs(below))
    return copysign_if_alike(pmin(steepest, twice(0.5) * pabs(below + above)), above, below)


cdef inline pair room_around(
    const double *u, const double *v, const int64_t *stride, int dim
) noexcept nogil:
    """How far the values may move either way within the range of all their neighbours."""
    cdef pair value, centre = load_apart(u, v), lowest = centre, highest = centre
    cdef int64_t at
    cdef int i, j, k
    for k in range(-(dim > 2), 1 + (dim > 2)):
        for j in range(-(dim > 1), 1 + (dim > 1)):
            for i in range(-1, 2):
                at = i + j * stride[1] + k * stride[2]
                value = load_apart(u + at, v + at)
                lowest, highest = pmin(value, lowest), pmax(value, highest)
    return pmin(centre - lowest, highest - centre)


cdef inline void find_two_profiles(
    const double *u, const double *v, const int64_t *stride, int dim, pair reach, double *first,
    double *second,
) noexcept nogil:
    cdef pair slopes[3]
    cdef pair below, above, room, centre = load_apart(u, v)
    cdef pair rise = twice(0), fall = twice(0), swing = twice(0)
    cdef int axis
    slopes[1] = slopes[2] = twice(0)
    for axis in range(dim):
        below = centre - load_apart(u - stride[axis], v - stride[axis])
        above = load_apart(u + stride[axis], v + stride[axis]) - centre
        slopes[axis] = limited(below, above)
        swing = swing + pabs(slopes[axis])
        rise, fall = pmax(pmax(-below, above), rise), pmax(pmax(-above, below), fall)
    swing = swing * reach
    # The nearest neighbours nearly always leave enough room.
    if any_above(swing, pmin(fall, rise)):
        room = room_around(u, v, stride, dim)
        for axis in range(dim):
            slopes[axis] = where_above(swing, room, slopes[axis] * (room / swing), slopes[axis])
    store_apart(first, second, centre, slopes[0])
    store_apart(first + 2, second + 2, slopes[1], slopes[2])


cdef inline void find_region_slopes(
    const Region *region, const double *coarse, int64_t components, int dim, double reach,
    double *profile, int64_t component_stride,
) noexcept nogil:
    """Two cells at a time, wherever they lie, since most regions are one cell thick."""
    cdef const double *waiting = NULL
    cdef const double *u
    cdef int64_t stride[3]
    cdef int64_t c, i, j, k, step = region.window.component
    stride[0], stride[1], stride[2] = 1, region.window.row, region.window.plane
    for k in range(region.n[2]):
        for j in range(region.n[1]):
            u = coarse + offset(&region.window, components, 0, j, k)
            for i in range(region.n[0]):
                if waiting == NULL:
                    waiting = u + i
                    continue
                for c in range(components):
                    find_two_profiles(
                        waiting + c * step, u + i + c * step, stride, dim, twice(reach),
                        profile + c * component_stride, profile + c * component_stride + 4,
                    )
                waiting, profile = NULL, profile + 8
    for c in range(components if waiting else 0):
        find_two_profiles(
            waiting + c * step, waiting + c * step, stride, dim, twice(reach),
            profile + c * component_stride, profile + c * component_stride,
        )


cdef struct Slopes:
    const Region *regions
    const int64_t *starts
    const double *coarse
    double *profiles
    int64_t components, component_stride
    double reach
    int dim


cdef void find_some_slopes(void *shared, int64_t first, int64_t end, int _) noexcept nogil:
    cdef Slopes job = (<const Slopes *> shared)[0]
    cdef const Region *region
    cdef double *profile
    cdef int64_t row, stride = job.component_stride
    for row in range(first, end):
        region, profile = job.regions + row, job.profiles + 4 * job.starts[row]
        if job.dim == 3:
            find_region_slopes(region, job.coarse, job.components, 3, job.reach, profile, stride)
        elif job.dim == 2:
            find_region_slopes(region, job.coarse, job.components, 2, job.reach, profile, stride)
        else:
            find_region_slopes(region, job.coarse, job.components, 1, job.reach, profile, stride)


def find_slopes(
    const int64_t[:, ::1] regions, const int64_t[::1] starts, const double[::1] coarse, int dim,
    double reach, double[:, :, ::1] profiles, int threads,
):
    """Fill profiles[component, cell] with the value and three slopes of each cell of the regions.

    Region n begins at cell starts[n]. No point within `reach` cell widths of a centre leaves the
    range of the neighbouring cells.
    """
    cdef int64_t rows = regions.shape[0]
    if not rows:
        return
    cdef Slopes job = Slopes(
        <const Region *> &regions[0, 0], &starts[0], &coarse[0], &profiles[0, 0, 0],
        profiles.shape[0], 4 * profiles.shape[1], reach, dim,
    )
    with nogil:
        threads = threads_for(job.regions.n, rows, regions.shape[1], 4 * job.components, threads)
        share(find_some_slopes, &job, rows, threads)


cdef struct Cell:
    const double *profile
    int64_t components
    int64_t component_stride  # of the profiles
    const double *positions[3]  # by axis, from its first child that lies in the fine window
    Window window


cdef inline void evaluate_cell(
    const Cell *cell, int64_t nx, int64_t ny, int64_t nz, double *fine
) noexcept nogil:
    cdef const double *profile = cell.profile
    cdef const double *x = cell.positions[0]
    cdef int64_t i, j, k, row = cell.window.row, plane = cell.window.plane
    cdef double value, slope, along_y, along_z
    cdef double *u
    for _ in range(cell.components):
        value, slope = profile[0], profile[1]
        for k in range(nz):
            along_z = cell.positions[2][k] * profile[3]
            for j in range(ny):
                along_y, u = cell.positions[1][j] * profile[2], fine + j * row + k * plane
                for i in range(0, nx - 1, 2):
                    store_pair(u + i, twice(value) + (
                        load_pair(x + i) * twice(slope) + twice(along_y) + twice(along_z)
                    ))
                if nx % 2:
                    u[nx - 1] = value + (x[nx - 1] * slope + along_y + along_z)
        profile += cell.component_stride
        fine += cell.window.component


cdef void evaluate_region(
    const double *profile, int64_t component_stride, const Region *region, double *fine,
    int64_t components, int dim, const double *positions, int64_t ratio,
) noexcept nogil:
    cdef Cell cell
    cdef int64_t skipped[3]
    cdef int64_t i, j, k = 0, nx, ny, nz
    cdef double centre = 0
    cdef double *u
    cdef int axis
    for axis in range(3):
        skipped[axis] = region.lo[axis] - ratio * floor_div(region.lo[axis], ratio)
    cell.profile, cell.component_stride = profile, component_stride
    cell.components, cell.window = components, region.window
    while k < region.n[2]:
        nz = min(ratio - (0 if k else skipped[2]), region.n[2] - k)
        cell.positions[2] = positions + (0 if k else skipped[2]) if dim > 2 else &centre
        j = 0
        while j < region.n[1]:
            ny = min(ratio - (0 if j else skipped[1]), region.n[1] - j)
            cell.positions[1] = positions + (0 if j else skipped[1]) if dim > 1 else &centre
            i = 0
            while i < region.n[0]:
                nx = min(ratio - (0 if i else skipped[0]), region.n[0] - i)
                cell.positions[0] = positions + (0 if i else skipped[0])
                u = fine + offset(&cell.window, components, 0, j, k) + i
                # Constant extents let the compiler unroll the usual cases.
                if nx == ny == 2 and nz == 1:
                    evaluate_cell(&cell, 2, 2, 1, u)
                elif nx == ny == nz == 2:
                    evaluate_cell(&cell, 2, 2, 2, u)
                elif nx == 2:
                    evaluate_cell(&cell, 2, ny, nz, u)
                elif nx == 4:
                    evaluate_cell(&cell, 4, ny, nz, u)
                else:
                    evaluate_cell(&cell, nx, ny, nz, u)
                cell.profile += 4
                i += nx
            j += ny
        k += nz


cdef struct Evaluation:
    const Region *regions
    const int64_t *starts
    const double *profiles
    const double *positions
    double *fine
    int64_t components, component_stride, ratio
    int dim


cdef void evaluate_some(void *shared, int64_t first, int64_t end, int _) noexcept nogil:
    cdef const Evaluation *job = <const Evaluation *> shared
    cdef int64_t row
    for row in range(first, end):
        evaluate_region(
            job.profiles + 4 * job.starts[row], job.component_stride, job.regions + row, job.fine,
            job.components, job.dim, job.positions, job.ratio,
        )


def evaluate_profiles(
    const int64_t[::1] starts, const double[:, :, ::1] profiles, const int64_t[:, ::1] regions,
    double[::1] fine, int dim, const double[::1] positions, int threads,
):
    """Fill each fine region from the profiles of the cells under it, from starts[region] on.

    `positions` are the centres of a cell's children along an axis, in coarse cell widths.
    """
    cdef int64_t rows = regions.shape[0]
    if not rows:
        return
    cdef Evaluation job = Evaluation(
        <const Region *> &regions[0, 0], &starts[0], &profiles[0, 0, 0], &positions[0], &fine[0],
        profiles.shape[0], 4 * profiles.shape[1], positions.shape[0], dim,
    )
    with nogil:
        threads = threads_for(job.regions.n, rows, regions.shape[1], job.components, threads)
        share(evaluate_some, &job, rows, threads)
