# Two gamma-law gases at one temperature, by the mixture rules of Rendleman et al. (2000).
#
# `air` is the partial density of air, and `helium` that of helium over the density ratio. Both
# are proportional to moles, so the volume fraction is f = helium / (air + helium), and
#     1 / (Γe - 1) = f / (γ_helium - 1) + (1 - f) / (γ_air - 1)    gives the energy,
#     1 / Γc       = f / γ_helium + (1 - f) / γ_air                gives the speed of sound.

from gas_limits cimport ROUND_OFF
from simd cimport both, greater, mask, splat, vabs, vec, vmax, vmin, vsqrt, where

# The order of the conserved fields within a sweep. Passive scalars follow.
cdef enum:
    DENSITY
    NORMAL
    ACROSS_1
    ACROSS_2
    ENERGY
    HELIUM
    GAS_SLOTS


cdef struct Mixture:
    double density_ratio
    double inverse_ratio
    double air_energy  # 1 / (γ - 1)
    double helium_energy
    double air_softness  # 1 / γ
    double helium_softness


cdef struct Primitive:
    vec air
    vec helium
    vec u  # along the sweep
    vec v
    vec w
    vec p


cdef struct Cell:
    Primitive state
    vec specific_volume
    vec stiffness  # Γe p


cdef Mixture mixture_of(gas) except *:
    return Mixture(
        gas.density_ratio, 1 / gas.density_ratio,
        1 / (gas.gamma_air - 1), 1 / (gas.gamma_helium - 1),
        1 / gas.gamma_air, 1 / gas.gamma_helium,
    )


cdef inline vec density(const Mixture *gas, const Primitive *q) noexcept nogil:
    return q.air + gas.density_ratio * q.helium


cdef inline vec heat_capacity(const Mixture *gas, const Primitive *q) noexcept nogil:
    """(air + helium) / (Γe - 1)."""
    return gas.air_energy * q.air + gas.helium_energy * q.helium


cdef inline vec softness(const Mixture *gas, const Primitive *q) noexcept nogil:
    """(air + helium) / Γc."""
    return gas.air_softness * q.air + gas.helium_softness * q.helium


cdef inline void to_primitive(const Mixture *gas, const vec *conserved, Cell *cell) noexcept nogil:
    cdef Primitive *q = &cell.state
    cdef vec volume = splat(1) / conserved[DENSITY]
    q.air = conserved[DENSITY] - conserved[HELIUM]
    q.helium = gas.inverse_ratio * conserved[HELIUM]
    q.u = conserved[NORMAL] * volume
    q.v = conserved[ACROSS_1] * volume
    q.w = conserved[ACROSS_2] * volume
    cdef vec gamma_less_one = (q.air + q.helium) / heat_capacity(gas, q)
    cdef vec kinetic = 0.5 * (
        conserved[NORMAL] * q.u + (conserved[ACROSS_1] * q.v + conserved[ACROSS_2] * q.w)
    )
    q.p = gamma_less_one * (conserved[ENERGY] - kinetic)
    cell.specific_volume = volume
    cell.stiffness = q.p + gamma_less_one * q.p


cdef inline vec signal_speed(const Mixture *gas, const Cell *cell) noexcept nogil:
    cdef const Primitive *q = &cell.state
    return vabs(q.u) + vsqrt((q.air + q.helium) * q.p * cell.specific_volume / softness(gas, q))


cdef inline mask is_slower(const Mixture *gas, const Cell *cell, double speed) noexcept nogil:
    """Whether the signal speed is below `speed`, without a division or a root."""
    cdef const Primitive *q = &cell.state
    cdef vec room = speed - vabs(q.u)
    return greater(
        room * vabs(room) * softness(gas, q), (q.air + q.helium) * q.p * cell.specific_volume
    )


cdef inline vec momentum_squared(const vec *conserved) noexcept nogil:
    cdef const vec *m = conserved + NORMAL
    return m[0] * m[0] + (m[1] * m[1] + m[2] * m[2])


cdef inline vec crossing_rate(
    const Mixture *gas, const vec *conserved, const double *inverse_dx
) noexcept nogil:
    """The largest (|u| + c) / dx over the axes. The momenta are in the order x, y, z."""
    cdef Primitive q
    cdef const vec *m = conserved + NORMAL
    q.air = conserved[DENSITY] - conserved[HELIUM]
    q.helium = gas.inverse_ratio * conserved[HELIUM]
    cdef vec moles = q.air + q.helium, weights = heat_capacity(gas, &q) * softness(gas, &q)
    cdef vec inverse = splat(1) / (conserved[DENSITY] * weights)
    cdef vec volume = inverse * weights
    cdef vec thermal = conserved[ENERGY] - volume * (0.5 * momentum_squared(conserved))
    cdef vec sound = vsqrt(moles * moles * inverse * vmax(thermal, splat(0)))
    return vmax(
        vmax(
            inverse_dx[0] * (vabs(m[0]) * volume + sound),
            inverse_dx[1] * (vabs(m[1]) * volume + sound),
        ),
        inverse_dx[2] * (vabs(m[2]) * volume + sound),
    )


cdef inline mask is_physical(const vec *conserved) noexcept nogil:
    """Whether density and pressure are positive, and the helium is in range to round-off.

    A NaN gives false.
    """
    cdef vec half = 0.5 * conserved[DENSITY]
    return both(
        greater((1 + 2 * ROUND_OFF) * half, vabs(conserved[HELIUM] - half)),
        greater(conserved[DENSITY] * conserved[ENERGY], 0.5 * momentum_squared(conserved)),
    )


cdef inline vec helium_in_range(const vec *conserved) noexcept nogil:
    """Removes that round-off, and traces so faint that they would become slow subnormals."""
    cdef vec helium = conserved[HELIUM]
    return where(greater(helium, splat(1e-150)), vmin(helium, conserved[DENSITY]), splat(0))
