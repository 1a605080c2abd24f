"""Keeps a gas physical where levels meet. Its fields are ρ, the momenta, E, helium and scalars."""

from libc.math cimport fabs
from libc.stdint cimport int64_t

from gas_limits cimport ROUND_OFF
from windows cimport Region, offset

include "table.pxi"

HELIUM_TOLERANCE = ROUND_OFF

# A child keeps at least this much of its parent's density and thermal energy.
cdef double LEAST_SHARE = 0.05


cdef inline double swing(const double *profile, double reach) noexcept nogil:
    return reach * (fabs(profile[1]) + fabs(profile[2]) + fabs(profile[3]))


cdef inline void keep_air(const double *rho, double *helium, double reach) noexcept nogil:
    """Change the helium's slopes so that no child holds more of it than of gas."""
    cdef double air[4]
    cdef int axis
    for axis in range(4):
        air[axis] = rho[axis] - helium[axis]
    cdef double room = max(air[0] - 4 * ROUND_OFF * rho[0], 0), needed = swing(air, reach)
    if needed > room:
        for axis in range(1, 4):
            helium[axis] = rho[axis] - room / needed * air[axis]


cdef inline double at_corner(const double *profile, int corner, double reach) noexcept nogil:
    return profile[0] + reach * (
        (profile[1] if corner & 1 else -profile[1])
        + (profile[2] if corner & 2 else -profile[2])
        + (profile[3] if corner & 4 else -profile[3])
    )


cdef inline double thermal_scale(
    const double *rho, int64_t stride, int dim, double reach
) noexcept nogil:
    """The factor on all slopes that leaves every child enough thermal energy."""
    cdef const double *energy = rho + (dim + 1) * stride
    cdef double mean = 0, most = 0, squared, lowest
    cdef int axis, corner
    for axis in range(1, dim + 1):
        mean += rho[axis * stride] ** 2
        most += (fabs(rho[axis * stride]) + swing(rho + axis * stride, reach)) ** 2
    cdef double thermal = energy[0] - 0.5 * mean / rho[0]
    cdef double least = LEAST_SHARE * thermal
    if (energy[0] - swing(energy, reach) - least) * (rho[0] - swing(rho, reach)) > 0.5 * most:
        return 1
    # Thermal energy is concave: it is least in a corner, and above the chord on the way there.
    lowest = thermal
    for corner in range(1 << dim):
        squared = 0
        for axis in range(1, dim + 1):
            squared += at_corner(rho + axis * stride, corner, reach) ** 2
        lowest = min(
            lowest, at_corner(energy, corner, reach) - 0.5 * squared / at_corner(rho, corner, reach)
        )
    return 1 if lowest >= least else (thermal - least) / (thermal - lowest)


def limit_slopes(double[:, :, ::1] profiles, int dim, double reach):
    """Reduce profiles[field, cell] until every point within `reach` of a centre is physical.

    All fields are scaled alike, which keeps a uniform pressure and velocity uniform.
    """
    cdef int64_t cell, c, stride = 4 * profiles.shape[1]
    cdef double *rho
    cdef double *helium
    cdef double scale, needed
    cdef int axis
    with nogil:
        for cell in range(profiles.shape[1]):
            rho, helium = &profiles[0, cell, 0], &profiles[dim + 2, cell, 0]
            keep_air(rho, helium, reach)
            scale = 1
            needed = swing(rho, reach)
            if needed > (1 - LEAST_SHARE) * rho[0] > 0:
                scale = (1 - LEAST_SHARE) * rho[0] / needed
            needed = swing(helium, reach)
            if needed > (1 - 4 * ROUND_OFF) * helium[0] and needed > 0:
                scale = min(scale, (1 - 4 * ROUND_OFF) * max(helium[0], 0) / needed)
            scale *= thermal_scale(rho, stride, dim, scale * reach)
            if scale < 1:
                for c in range(profiles.shape[0]):
                    for axis in range(1, 4):
                        rho[c * stride + axis] *= scale


def unphysical_cells(
    const int64_t[:, ::1] regions, double[::1] data, int64_t components, int dim
):
    """The indices of those cells. Helium that only round-off puts out of range is clipped."""
    cdef Table found = Table(3)
    cdef const Region *region
    cdef double *u
    cdef int64_t *index
    cdef int64_t row, i, j, k, stride
    cdef double rho, helium, squared
    cdef int axis
    for row in range(regions.shape[0]):
        region = <const Region *> &regions[row, 0]
        stride = region.window.component
        for k in range(region.n[2]):
            for j in range(region.n[1]):
                for i in range(region.n[0]):
                    u = &data[offset(&region.window, components, 0, j, k) + i]
                    rho, helium, squared = u[0], u[(dim + 2) * stride], 0
                    for axis in range(1, dim + 1):
                        squared += u[axis * stride] ** 2
                    if (
                        -ROUND_OFF * rho < helium < (1 + ROUND_OFF) * rho
                        and rho > 0
                        and rho * u[(dim + 1) * stride] > 0.5 * squared
                    ):
                        u[(dim + 2) * stride] = min(max(helium, 0), rho)
                    else:
                        index = found.push()
                        index[0], index[1] = region.lo[0] + i, region.lo[1] + j
                        index[2] = region.lo[2] + k
    return found.to_array()
