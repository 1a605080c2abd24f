# The test of Hu, Adams and Shu (2013). A cell's new state is the mean of U - 2 λ F on its high
# face and U + 2 λ F on its low one. With the Lax-Friedrichs flux both are physical, up to a
# Courant number of 1/2; so that flux takes over on each face where the accurate one fails.

from simd cimport both, mask, vec, vmax, where


cdef inline mask can_bear(const vec *conserved, const vec *flux, double factor) noexcept nogil:
    cdef vec remainder[GAS_SLOTS]
    cdef int slot
    for slot in range(GAS_SLOTS):
        remainder[slot] = 0.99 * conserved[slot] + factor * flux[slot]
    return is_physical(remainder)


cdef inline vec lax_friedrichs(
    vec left, vec right, const Cell *left_cell, const Cell *right_cell, vec speed
) noexcept nogil:
    """The flux of something that moves with the gas."""
    return 0.5 * (left * (left_cell.state.u + speed) + right * (right_cell.state.u - speed))


cdef void make_safe(
    const vec *left, const vec *right, const Cell *left_cell, const Cell *right_cell,
    double dt_dx, vec *flux, vec *pressure,
) noexcept nogil:
    """Replace the flux and the face's pressure where need be."""
    cdef mask safe = both(can_bear(left, flux, -2 * dt_dx), can_bear(right, flux, 2 * dt_dx))
    cdef const Primitive *a = &left_cell.state
    cdef const Primitive *b = &right_cell.state
    cdef vec fallback
    cdef int slot
    cdef vec speed = vmax(signal_speed(left_cell), signal_speed(right_cell))
    pressure[0] = where(safe, pressure[0], 0.5 * (a.p + b.p))
    for slot in range(GAS_SLOTS):
        fallback = lax_friedrichs(left[slot], right[slot], left_cell, right_cell, speed)
        if slot == NORMAL:
            fallback = fallback + pressure[0]
        elif slot == ENERGY:
            fallback = fallback + 0.5 * (a.p * a.u + b.p * b.u)
        flux[slot] = where(safe, flux[slot], fallback)
