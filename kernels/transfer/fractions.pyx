"""Fields from `first` on are fractions of the mass, stored times the density, which is field 0."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from windows cimport Region, offset

include "table.pxi"

# How far, as a part of a bound, arithmetic may leave a fraction beyond it.
cdef double ROUND_OFF = 1e-14
TOLERANCE = ROUND_OFF


def divide_by_density(
    const int64_t[:, ::1] regions, double[::1] data, int64_t components, int first
):
    cdef const Region *region
    cdef double *rho
    cdef int64_t row, c, i, j, k
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            for k in range(region.n[2]):
                for j in range(region.n[1]):
                    rho = &data[offset(&region.window, components, 0, j, k)]
                    for c in range(first, components):
                        for i in range(region.n[0]):
                            rho[i + c * region.window.component] /= rho[i]


def multiply_profiles(double[:, :, ::1] profiles, int first, double reach):
    """Turn profiles of fractions into linear profiles of their products with the density.

    A fraction's slope is weighted by the least density within `reach`. No child's fraction then
    lies further from its parent's than it did in the fraction's own profile.
    """
    cdef const double *rho
    cdef double *x
    cdef double least
    cdef int64_t c, cell
    cdef int axis
    with nogil:
        for c in range(first, profiles.shape[0]):
            for cell in range(profiles.shape[1]):
                rho, x = &profiles[0, cell, 0], &profiles[c, cell, 0]
                least = rho[0] - reach * (fabs(rho[1]) + fabs(rho[2]) + fabs(rho[3]))
                for axis in range(1, 4):
                    x[axis] = x[0] * rho[axis] + least * x[axis]
                x[0] *= rho[0]


def find_ranges(
    const int64_t[:, ::1] regions, const double[::1] old, const double[::1] uncorrected,
    const double[::1] new, int64_t components, int first, double[::1] ranges,
):
    """Set fields 2 n and 2 n + 1 of `ranges` to minus the least, and the most, of fraction n.

    The range is that of `old` and `uncorrected`. The latter is found from `new`, and is passed
    over if it has so little of that mass that its digits are lost. All have one layout.
    """
    cdef const Region *region
    cdef int64_t row, n, i, j, k, at, to, stride, count = components - first
    cdef double before, after
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            stride = region.window.component
            for n in range(count):
                for k in range(region.n[2]):
                    for j in range(region.n[1]):
                        at = offset(&region.window, components, 0, j, k)
                        to = offset(&region.window, 2 * count, 2 * n, j, k)
                        for i in range(at, at + region.n[0]):
                            before = after = old[i + (first + n) * stride] / old[i]
                            if 16 * uncorrected[i] > fabs(new[i]):
                                after = uncorrected[i + (first + n) * stride] / uncorrected[i]
                            ranges[to + i - at] = -min(before, after)
                            ranges[to + i - at + stride] = max(before, after)


cdef inline double most_around(const double *u, const Region *region, int dim) noexcept nogil:
    cdef double most = -INFINITY
    cdef int i, j, k
    for k in range(-(dim > 2), 1 + (dim > 2)):
        for j in range(-(dim > 1), 1 + (dim > 1)):
            for i in range(-1, 2):
                most = max(most, u[i + j * region.window.row + k * region.window.plane])
    return most


def clip_fractions(
    const int64_t[:, ::1] regions, double[::1] data, int64_t components, int first,
    const double[::1] ranges, int dim, double[::1] excess,
):
    """Bring fractions into the ranges of the cells around, and add what that takes to `excess`.

    Gives the indices of those cells, perhaps more than once. All have one layout.
    """
    cdef Table found = Table(3)
    cdef const Region *region
    cdef const double *bounds
    cdef double *u
    cdef int64_t *index
    cdef int64_t row, n, i, j, k, stride, count = components - first
    cdef double held, least, most, kept
    for row in range(regions.shape[0]):
        region = <const Region *> &regions[row, 0]
        stride = region.window.component
        for n in range(count):
            for k in range(region.n[2]):
                for j in range(region.n[1]):
                    for i in range(region.n[0]):
                        u = &data[offset(&region.window, components, 0, j, k) + i]
                        if not u[0] > 0:
                            continue
                        bounds = &ranges[offset(&region.window, 2 * count, 2 * n, j, k) + i]
                        held = u[(first + n) * stride]
                        least = -u[0] * most_around(bounds, region, dim)
                        most = u[0] * most_around(bounds + stride, region, dim)
                        if held > most + ROUND_OFF * fabs(most):
                            kept = most
                        elif held < least - ROUND_OFF * fabs(least):
                            kept = least
                        else:
                            continue
                        u[(first + n) * stride] = kept
                        excess[offset(&region.window, count, n, j, k) + i] += held - kept
                        index = found.push()
                        index[0], index[1] = region.lo[0] + i, region.lo[1] + j
                        index[2] = region.lo[2] + k
    return found.to_array()
