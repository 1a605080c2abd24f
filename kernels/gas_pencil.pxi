# One MUSCL-Hancock step (van Leer 1984) along a bundle of lines.
#
# Cells are numbered from -GHOSTS to n + GHOSTS - 1, and face i is the low face of cell i.

from libc.stdint cimport int64_t

from simd cimport both, every_lane, greater, mask, splat, vabs, vec, vmax, vmin, where

cdef enum:
    GHOSTS = 2


cdef struct Pencil:
    Mixture gas
    bint two_shock
    int64_t n
    int64_t slots
    double dt_dx
    vec *conserved  # [cell * slots + slot]
    vec *fluxes  # [face * slots + slot]
    Cell *cells
    Primitive *low  # each cell's state on its two faces, at the half step
    Primitive *high
    vec fastest
    mask physical


cdef inline vec half_slope(vec below, vec here, vec above) noexcept nogil:
    """Half the monotonised central difference, kept a little short of the neighbours' values
    so that no face is left without gas."""
    cdef vec down = here - below, up = above - here
    cdef vec ceiling = vmax(0.995 * vmin(down, up), splat(0))
    cdef vec floor = vmin(0.995 * vmax(down, up), splat(0))
    return vmax(vmin(0.25 * (above - below), ceiling), floor)


cdef void find_primitives(Pencil *pencil) noexcept nogil:
    cdef Mixture gas = pencil.gas
    cdef vec fastest = pencil.fastest
    cdef int64_t i
    for i in range(-GHOSTS, pencil.n + GHOSTS):
        to_primitive(&gas, pencil.conserved + i * pencil.slots, pencil.cells + i)
        if 0 <= i < pencil.n:
            fastest = vmax(signal_speed(&gas, pencil.cells + i), fastest)
    pencil.fastest = fastest


cdef inline void trace(
    const Cell *cell, double dt_dx, Primitive *low, Primitive *high
) noexcept nogil:
    """Extrapolate a cell to its faces and half a step ahead."""
    cdef const Primitive *q = &cell.state
    cdef const Primitive *below = &(cell - 1).state
    cdef const Primitive *above = &(cell + 1).state
    cdef vec d_air = half_slope(below.air, q.air, above.air)
    cdef vec d_helium = half_slope(below.helium, q.helium, above.helium)
    cdef vec du = half_slope(below.u, q.u, above.u)
    cdef vec dv = half_slope(below.v, q.v, above.v)
    cdef vec dw = half_slope(below.w, q.w, above.w)
    cdef vec dp = half_slope(below.p, q.p, above.p)

    # What the flow carries is traced only to the face that it leaves by, so it stays in range.
    cdef vec courant = dt_dx * q.u
    cdef vec to_low = 1.0 + vmin(courant, splat(0)), to_high = 1.0 - vmax(courant, splat(0))
    cdef vec expansion = dt_dx * du
    cdef vec dilution = vmax(1.0 - expansion, splat(0.1))
    low.air = dilution * (q.air - to_low * d_air)
    high.air = dilution * (q.air + to_high * d_air)
    low.helium = dilution * (q.helium - to_low * d_helium)
    high.helium = dilution * (q.helium + to_high * d_helium)
    low.v = q.v - to_low * dv
    high.v = q.v + to_high * dv
    low.w = q.w - to_low * dw
    high.w = q.w + to_high * dw

    cdef vec u = q.u - (courant * du + dt_dx * cell.specific_volume * dp)
    cdef vec p = q.p - (courant * dp + cell.stiffness * expansion)
    low.u = u - du
    high.u = u + du
    low.p = vmax(p - dp, 1e-3 * q.p)
    high.p = vmax(p + dp, 1e-3 * q.p)


cdef void trace_cells(Pencil *pencil) noexcept nogil:
    cdef double dt_dx = pencil.dt_dx
    cdef int64_t i
    for i in range(-1, pencil.n + 1):
        trace(pencil.cells + i, dt_dx, pencil.low + i, pencil.high + i)


cdef void solve_faces(Pencil *pencil) noexcept nogil:
    cdef Mixture gas = pencil.gas
    cdef Face face
    cdef int64_t i
    if pencil.two_shock:
        for i in range(pencil.n + 1):
            two_shock(&gas, pencil.high + i - 1, pencil.low + i, &face)
            flux_through(&gas, &face, pencil.fluxes + i * pencil.slots)
    else:
        for i in range(pencil.n + 1):
            hllc(&gas, pencil.high + i - 1, pencil.low + i, &face)
            flux_through(&gas, &face, pencil.fluxes + i * pencil.slots)


cdef void update_cells(Pencil *pencil) noexcept nogil:
    cdef mask physical = pencil.physical
    cdef double dt_dx = pencil.dt_dx
    cdef int64_t i, slot, slots = pencil.slots
    cdef vec *u
    cdef const vec *flux
    for i in range(pencil.n):
        u, flux = pencil.conserved + i * slots, pencil.fluxes + i * slots
        for slot in range(GAS_SLOTS):
            u[slot] = u[slot] - dt_dx * (flux[slots + slot] - flux[slot])
        physical = both(physical, is_physical(u))
    pencil.physical = physical


cdef inline void advance_pencil(Pencil *pencil) noexcept nogil:
    find_primitives(pencil)
    trace_cells(pencil)
    solve_faces(pencil)
    update_cells(pencil)
