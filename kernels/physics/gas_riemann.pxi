# Riemann solvers for the mixture. Their formulas treat left and right alike, to the last bit.

from simd cimport greater, mask, splat, vec, vmax, vmin, vsqrt, where

cdef enum:
    NEWTON_ITERATIONS = 3


cdef struct Face:
    # The solution on a face. Composition and transverse velocity are those of `upwind`.
    Primitive upwind
    vec compression  # density over that of `upwind`
    vec u
    vec p
    vec energy


cdef struct Waves:
    vec slowest
    vec fastest
    vec contact
    vec star_pressure


cdef inline void choose(
    mask from_left, const Primitive *left, const Primitive *right, Primitive *q
) noexcept nogil:
    q.air = where(from_left, left.air, right.air)
    q.helium = where(from_left, left.helium, right.helium)
    q.u = where(from_left, left.u, right.u)
    q.v = where(from_left, left.v, right.v)
    q.w = where(from_left, left.w, right.w)
    q.p = where(from_left, left.p, right.p)


cdef inline vec total_energy(
    const Mixture *gas, const Primitive *q, vec rho, vec u, vec p
) noexcept nogil:
    return (
        p * heat_capacity(gas, q) / moles(gas, q)
        + 0.5 * rho * (u * u + (q.v * q.v + q.w * q.w))
    )


# HLLC (Toro, Spruce and Speares 1994), in two parts that each end soon after a division.

cdef inline void find_waves(
    const Primitive *left, const Primitive *right, vec sound, Waves *waves
) noexcept nogil:
    """`sound`, the larger of the two cells' sound speeds, bounds both outer waves."""
    cdef vec slowest = vmin(left.u, right.u) - sound, fastest = vmax(left.u, right.u) + sound
    cdef vec mass_left = density(left) * (left.u - slowest)
    cdef vec mass_right = density(right) * (fastest - right.u)
    cdef vec per_mass = splat(1) / (mass_left + mass_right)
    cdef vec contact = per_mass * ((mass_left * left.u + mass_right * right.u) + (left.p - right.p))
    waves.star_pressure = per_mass * (
        (mass_right * left.p + mass_left * right.p) + mass_left * mass_right * (left.u - right.u)
    )
    waves.slowest, waves.fastest, waves.contact = slowest, fastest, contact


cdef inline void sample_waves(
    const Mixture *gas, const Primitive *left, const Primitive *right, const Waves *waves,
    bint has_w, Face *face,
) noexcept nogil:
    cdef mask from_left = greater(waves.contact, splat(0))
    cdef mask subsonic = greater(splat(0), waves.slowest * waves.fastest)
    cdef Primitive *q = &face.upwind
    choose(from_left, left, right, q)
    if not has_w:
        q.w = splat(0)
    face.u = where(subsonic, waves.contact, q.u)
    face.p = where(subsonic, waves.star_pressure, q.p)
    cdef vec wave = where(from_left, waves.slowest, waves.fastest)
    cdef vec per_width = splat(1) / (wave - face.u)
    face.compression = (wave - q.u) * per_width
    face.energy = (
        face.compression * total_energy(gas, q, density(q), q.u, q.p)
        + (face.p * face.u - q.p * q.u) * per_width
    )


cdef inline void take_hll(
    mask chosen, const Mixture *gas, const Primitive *left, const Primitive *right, vec sound,
    vec *flux, vec *pressure,
) noexcept nogil:
    """Give some lanes the flux of Harten, Lax and van Leer (1983), which damps every wave."""
    cdef vec slowest = vmin(vmin(left.u, right.u) - sound, splat(0))
    cdef vec fastest = vmax(vmax(left.u, right.u) + sound, splat(0))
    cdef vec per_width = splat(1) / (fastest - slowest)
    cdef vec of_left = fastest * per_width, of_right = -slowest * per_width
    cdef vec from_left = of_left * (left.u - slowest), from_right = of_right * (right.u - fastest)
    cdef vec rho_left = density(left), rho_right = density(right)
    cdef vec mass_left = from_left * rho_left, mass_right = from_right * rho_right
    cdef vec p_left = of_left * left.p, p_right = of_right * right.p
    cdef vec hll[GAS_SLOTS]
    cdef int slot
    hll[DENSITY] = mass_left + mass_right
    hll[NORMAL] = (mass_left * left.u + mass_right * right.u) + (p_left + p_right)
    hll[ACROSS_1] = mass_left * left.v + mass_right * right.v
    hll[ACROSS_2] = mass_left * left.w + mass_right * right.w
    hll[ENERGY] = (
        (from_left * total_energy(gas, left, rho_left, left.u, left.p) + p_left * left.u)
        + (from_right * total_energy(gas, right, rho_right, right.u, right.p) + p_right * right.u)
    )
    hll[HELIUM] = from_left * left.helium + from_right * right.helium
    for slot in range(GAS_SLOTS):
        flux[slot] = where(chosen, hll[slot], flux[slot])
    pressure[0] = where(chosen, p_left + p_right, pressure[0])


cdef inline vec shock_mass_flux(vec rho, vec gamma, vec p, vec p_behind) noexcept nogil:
    return vsqrt(0.5 * rho * ((gamma + 1.0) * p_behind + (gamma - 1.0) * p))


cdef inline void two_shock(
    const Mixture *gas, const Primitive *left, const Primitive *right, Face *face
) noexcept nogil:
    """Colella (1982): both waves obey the shock relations, and a fan is sampled linearly."""
    cdef vec rho_left = density(left), rho_right = density(right)
    cdef vec gamma_left = 1.0 + moles(gas, left) / heat_capacity(gas, left)
    cdef vec gamma_right = 1.0 + moles(gas, right) / heat_capacity(gas, right)
    cdef vec mass_left = vsqrt(gamma_left * left.p * rho_left)
    cdef vec mass_right = vsqrt(gamma_right * right.p * rho_right)
    cdef vec least = 1e-8 * vmin(left.p, right.p)
    cdef vec p = vmax(
        ((mass_right * left.p + mass_left * right.p) + mass_left * mass_right * (left.u - right.u))
        / (mass_left + mass_right),
        least,
    )
    cdef vec drop_left, drop_right, slope
    cdef int iteration
    for iteration in range(NEWTON_ITERATIONS + 1):
        mass_left = shock_mass_flux(rho_left, gamma_left, left.p, p)
        mass_right = shock_mass_flux(rho_right, gamma_right, right.p, p)
        if iteration < NEWTON_ITERATIONS:
            drop_left = (p - left.p) / mass_left
            drop_right = (p - right.p) / mass_right
            slope = (
                (mass_left - 0.25 * (gamma_left + 1.0) * rho_left * drop_left)
                / (mass_left * mass_left)
                + (mass_right - 0.25 * (gamma_right + 1.0) * rho_right * drop_right)
                / (mass_right * mass_right)
            )
            p = vmax(p - ((drop_left + drop_right) - (left.u - right.u)) / slope, least)
    cdef vec u = (
        ((mass_left * left.u + mass_right * right.u) + (left.p - right.p))
        / (mass_left + mass_right)
    )

    cdef mask from_left = greater(u, splat(0))
    cdef Primitive *q = &face.upwind
    choose(from_left, left, right, q)
    cdef vec rho = where(from_left, rho_left, rho_right)
    cdef vec gamma = where(from_left, gamma_left, gamma_right)
    cdef vec compression = (
        ((gamma + 1.0) * p + (gamma - 1.0) * q.p) / ((gamma - 1.0) * p + (gamma + 1.0) * q.p)
    )
    # The speeds at which the wave's edges move away from the face, into the upwind side.
    cdef vec outwards = where(from_left, splat(-1), splat(1))
    cdef vec head = outwards * q.u + vsqrt(gamma * q.p / rho)
    cdef vec tail = outwards * u + vsqrt(gamma * p / (rho * compression))
    cdef vec shock = outwards * q.u + where(from_left, mass_left, mass_right) / rho
    cdef vec in_fan = vmax(head, splat(0)) / vmax(head - tail, splat(1e-300))
    cdef vec passed = where(
        greater(p, q.p),
        where(greater(shock, splat(0)), splat(1), splat(0)),
        where(greater(tail, splat(0)), splat(1), in_fan),
    )
    face.compression = passed * compression + (1.0 - passed)
    face.u = passed * u + (1.0 - passed) * q.u
    face.p = passed * p + (1.0 - passed) * q.p
    face.energy = total_energy(gas, q, rho * face.compression, face.u, face.p)


cdef inline void flux_through(const Face *face, vec *flux) noexcept nogil:
    cdef vec volume_flux = face.compression * face.u
    flux[DENSITY] = volume_flux * density(&face.upwind)
    flux[NORMAL] = flux[DENSITY] * face.u + face.p
    flux[ACROSS_1] = flux[DENSITY] * face.upwind.v
    flux[ACROSS_2] = flux[DENSITY] * face.upwind.w
    flux[ENERGY] = (face.energy + face.p) * face.u
    flux[HELIUM] = volume_flux * face.upwind.helium
