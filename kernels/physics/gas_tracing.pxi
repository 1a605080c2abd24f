# The predictor of the MUSCL-Hancock method (van Leer 1984).

from libc.stdint cimport int64_t

from simd cimport greater, splat, vec, vmax, vmin, where


cdef inline vec limited(vec below, vec here, vec above, double margin) noexcept nogil:
    """Half the monotonised central difference. Both of its bounds are zero at an extreme."""
    cdef vec down = here - below, up = above - here
    cdef vec least = margin * vmin(vmax(down, up), splat(0))
    cdef vec most = margin * vmax(vmin(down, up), splat(0))
    return vmin(vmax(0.25 * (down + up), least), most)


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


cdef inline void carry(
    vec here, vec slope, vec down, vec up, vec factor, vec *low, vec *high
) noexcept nogil:
    low[0], high[0] = factor * (here - down * slope), factor * (here + up * slope)


cdef inline void trace(
    const Primitive *below, const Cell *cell, const Primitive *above, vec dt_dx, bint has_w,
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
    cdef vec p = q.p - (courant * dp + cell.stiffness * expansion), least = 1e-3 * q.p
    low.u, high.u = u - du, u + du
    low.p, high.p = vmax(p - dp, least), vmax(p + dp, least)

    cdef vec down = reach_down(courant), up = reach_up(courant)
    cdef vec dilution = vmax(1.0 - expansion, splat(0.1))
    cdef vec slope = density_slope(below.air, q.air, above.air)
    carry(q.air, slope, down, up, dilution, &low.air, &high.air)
    slope = density_slope(below.helium, q.helium, above.helium)
    carry(q.helium, slope, down, up, dilution, &low.helium, &high.helium)
    carry(q.v, half_slope(below.v, q.v, above.v), down, up, splat(1), &low.v, &high.v)
    if has_w:
        carry(q.w, half_slope(below.w, q.w, above.w), down, up, splat(1), &low.w, &high.w)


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
