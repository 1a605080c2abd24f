"""The volume weights of r-z geometry, in which a cell is a ring.

`axis_offset` is the radius of coarse face 0, in coarse cell widths.
"""

from libc.stdint cimport int64_t

from windows cimport Region, offset


def recentre_profiles(
    const int64_t[:, ::1] regions, double[:, :, ::1] profiles, double axis_offset, double spread
):
    """Shift the profiles of interpolation.pyx so that they conserve a ring's content.

    `spread` is the mean square distance of the children from their parent's centre.
    """
    cdef const Region *region
    cdef int64_t row, c, n, cell = 0
    cdef double centroid
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            for n in range(region.n[0] * region.n[1]):
                centroid = spread / (axis_offset + region.lo[0] + n % region.n[0] + 0.5)
                for c in range(profiles.shape[0]):
                    profiles[c, cell, 0] -= centroid * profiles[c, cell, 1]
                cell += 1


def average_rings(
    const int64_t[:, ::1] coarse_regions, double[::1] coarse,
    const int64_t[:, ::1] fine_regions, const double[::1] fine, int64_t components,
    double axis_offset,
):
    """As `average` of averaging.pyx, with each child weighted by its radius."""
    cdef const Region *region
    cdef const Region *children
    cdef const double *u
    cdef int64_t row, c, i, j, a, b, nr, nz
    cdef double total, weight, radius
    with nogil:
        for row in range(coarse_regions.shape[0]):
            region = <const Region *> &coarse_regions[row, 0]
            children = <const Region *> &fine_regions[row, 0]
            nr, nz = children.n[0] // region.n[0], children.n[1] // region.n[1]
            for c in range(components):
                for j in range(region.n[1]):
                    u = &fine[offset(&children.window, components, c, j * nz, 0)]
                    for i in range(region.n[0]):
                        radius = axis_offset + region.lo[0] + i + 0.5
                        total = 0
                        for a in range(nr):
                            weight = 1 + ((a + 0.5) / nr - 0.5) / radius
                            for b in range(nz):
                                total += weight * u[i * nr + a + b * children.window.row]
                        coarse[offset(&region.window, components, c, j, 0) + i] = total / (nr * nz)
