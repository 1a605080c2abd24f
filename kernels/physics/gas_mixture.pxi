# Two gamma-law gases at one temperature, by the mixture rules of Rendleman et al. (2000).
#
# `air` and `helium` are partial densities. air + helium / density_ratio counts the moles, of
# which helium has the fraction f, and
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


cdef struct Gases:
    double gamma_air
    double gamma_helium
    double density_ratio


cdef struct Mixture:
    # Per unit mass of each gas: its moles (air has 1), and those over γ - 1 and over γ.
    vec helium_moles
    vec air_energy
    vec helium_energy
    vec air_softness
    vec helium_softness
    vec sound_bound  # above c² / e for any mixture


cdef struct Primitive:
    vec air
    vec helium
    vec u  # along the sweep
    vec v
    vec w  # zero below 3D, where `has_w` may spare the work on it
    vec p


cdef struct Cell:
    Primitive state
    vec specific_volume
    vec stiffness  # Γe p
    vec sound


cdef void mix(Gases gas, Mixture *mixture) noexcept nogil:
    cdef double moles = 1 / gas.density_ratio, gamma = max(gas.gamma_air, gas.gamma_helium)
    mixture.helium_moles = splat(moles)
    mixture.air_energy = splat(1 / (gas.gamma_air - 1))
    mixture.helium_energy = splat(moles / (gas.gamma_helium - 1))
    mixture.air_softness = splat(1 / gas.gamma_air)
    mixture.helium_softness = splat(moles / gas.gamma_helium)
    mixture.sound_bound = splat(1.001 * gamma * (gamma - 1))


cdef inline vec density(const Primitive *q) noexcept nogil:
    return q.air + q.helium


cdef inline vec moles(const Mixture *gas, const Primitive *q) noexcept nogil:
    return q.air + gas.helium_moles * q.helium


cdef inline vec heat_capacity(const Mixture *gas, const Primitive *q) noexcept nogil:
    """The moles over Γe - 1."""
    return gas.air_energy * q.air + gas.helium_energy * q.helium


cdef inline vec softness(const Mixture *gas, const Primitive *q) noexcept nogil:
    """The moles over Γc."""
    return gas.air_softness * q.air + gas.helium_softness * q.helium


cdef inline void to_primitive(
    const Mixture *gas, const vec *conserved, bint has_w, Cell *cell
) noexcept nogil:
    cdef Primitive q
    cdef vec volume = splat(1) / conserved[DENSITY]
    q.air = conserved[DENSITY] - conserved[HELIUM]
    q.helium = conserved[HELIUM]
    cdef vec gamma_less_one = moles(gas, &q) / heat_capacity(gas, &q)
    cdef vec sound_gamma = moles(gas, &q) / softness(gas, &q)
    q.u = conserved[NORMAL] * volume
    q.v = conserved[ACROSS_1] * volume
    q.w = conserved[ACROSS_2] * volume if has_w else splat(0)
    cdef vec kinetic = 0.5 * (
        conserved[NORMAL] * q.u + (conserved[ACROSS_1] * q.v + conserved[ACROSS_2] * q.w)
    )
    q.p = gamma_less_one * (conserved[ENERGY] - kinetic)
    cell.state.air, cell.state.helium, cell.state.p = q.air, q.helium, q.p
    cell.state.u, cell.state.v, cell.state.w = q.u, q.v, q.w
    cell.specific_volume = volume
    cell.stiffness = q.p + gamma_less_one * q.p
    cell.sound = sound_gamma * volume * q.p


cdef inline void take_root(Cell *cell) noexcept nogil:
    """`to_primitive` leaves the square of the sound speed, so that nothing waits for this."""
    cell.sound = vsqrt(cell.sound)


cdef inline vec signal_speed(const Cell *cell) noexcept nogil:
    return vabs(cell.state.u) + cell.sound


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
    q.helium = conserved[HELIUM]
    cdef vec weights = heat_capacity(gas, &q) * softness(gas, &q)
    cdef vec inverse = splat(1) / (conserved[DENSITY] * weights)
    cdef vec volume = inverse * weights
    cdef vec thermal = conserved[ENERGY] - volume * (0.5 * momentum_squared(conserved))
    cdef vec sound = vsqrt(moles(gas, &q) * moles(gas, &q) * inverse * vmax(thermal, splat(0)))
    return vmax(
        vmax(
            inverse_dx[0] * (vabs(m[0]) * volume + sound),
            inverse_dx[1] * (vabs(m[1]) * volume + sound),
        ),
        inverse_dx[2] * (vabs(m[2]) * volume + sound),
    )


cdef inline mask is_surely_slower(const Mixture *gas, const vec *u, vec speed) noexcept nogil:
    """A cheap test that |u| + c is below a speed, which spares most cells `crossing_rate`."""
    cdef vec momentum = vmax(vmax(vabs(u[NORMAL]), vabs(u[ACROSS_1])), vabs(u[ACROSS_2]))
    cdef vec room = u[DENSITY] * speed - 1.001 * momentum
    cdef vec thermal = u[DENSITY] * u[ENERGY] - 0.5 * momentum_squared(u)
    return greater(room * vabs(room), gas.sound_bound * vabs(thermal))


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
