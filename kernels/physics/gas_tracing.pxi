# The predictor of the MUSCL-Hancock method (van Leer 1984).

from libc.stdint cimport int64_t

from simd cimport greater, least_magnitude, same_sign, splat, vec, vmax, vmin, where


cdef inline vec limited(vec below, vec here, vec above, double margin) noexcept nogil:
    """Half the monotonised central difference."""
    cdef vec down = here - below, up = above - here
    return where(
        same_sign(down, up),
        least_magnitude(margin * least_magnitude(down, up), 0.25 * (down + up)),
        splat(0),
    )


cdef inline vec half_slope(vec below, vec here, vec above) noexcept nogil:
    return limited(below, here, above, 1)


cdef inline vec density_slope(vec below, vec here, vec above) noexcept nogil:
    """A little short of the neighbours' values, so that no face is left without gas."""
    return limited(below, here, above, 0.995)


# What the flow carries is traced only to the face that it leaves by, so it stays in range.

cdef inline vec reach_down(vec courant) noexcept nogil:
    return 1.0 + vmin(courant, splat(0))


cdef inline vec reach_up(vec courant) noexcept nogil:
    return 1.0 - vmax(courant, splat(0))


cdef inline void trace(
    const Primitive *below, const Cell *cell, const Primitive *above, double dt_dx,
    bint is_radial, double half_dr_r, Primitive *low, Primitive *high,
) noexcept nogil:
    """Extrapolate a cell to its faces and half a step ahead."""
    cdef const Primitive *q = &cell.state
    cdef vec du = half_slope(below.u, q.u, above.u)
    cdef vec dp = half_slope(below.p, q.p, above.p)
    cdef vec courant = dt_dx * q.u
    cdef vec expansion = dt_dx * du
    if is_radial:
        expansion = expansion + half_dr_r * courant
    cdef vec u = q.u - (courant * du + dt_dx * cell.specific_volume * dp)
    cdef vec p = q.p - (courant * dp + cell.stiffness * expansion)
    low.u = u - du
    high.u = u + du
    low.p = vmax(p - dp, 1e-3 * q.p)
    high.p = vmax(p + dp, 1e-3 * q.p)

    cdef vec down = reach_down(courant), up = reach_up(courant)
    cdef vec dilution = vmax(1.0 - expansion, splat(0.1))
    cdef vec d_air = density_slope(below.air, q.air, above.air)
    low.air = dilution * (q.air - down * d_air)
    high.air = dilution * (q.air + up * d_air)
    cdef vec d_helium = density_slope(below.helium, q.helium, above.helium)
    low.helium = dilution * (q.helium - down * d_helium)
    high.helium = dilution * (q.helium + up * d_helium)
    cdef vec dv = half_slope(below.v, q.v, above.v)
    low.v = q.v - down * dv
    high.v = q.v + up * dv
    cdef vec dw = half_slope(below.w, q.w, above.w)
    low.w = q.w - down * dw
    high.w = q.w + up * dw


cdef inline vec upwind_scalar(
    const vec *x, int64_t step, vec of_left, vec of_right, vec mass_flux
) noexcept nogil:
    """A passive scalar on the low face of the cell whose value is x[0].

    The mass that crosses is given as a part of each cell's. The profile is linear in mass, not in
    length, so that what stays behind is in range too, however the density varies.
    """
    cdef vec up = vmax(reach_up(of_left), splat(0)), down = vmax(reach_down(of_right), splat(0))
    return where(
        greater(mass_flux, splat(0)),
        x[-step] + up * half_slope(x[-2 * step], x[-step], x[0]),
        x[0] - down * half_slope(x[-step], x[0], x[step]),
    )
