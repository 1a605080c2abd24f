"""The split Godunov step on one periodic array, in NumPy and in textbook form.

It shares no code with the kernel, and works with other variables. The first index is the field.
"""

import numpy as np


def mixture(gas, air, helium):
    """Density, the gamma of the energy, and the gamma of sound, from the partial densities."""
    f = helium / (helium + gas.density_ratio * air)
    energy = 1 + 1 / (f / (gas.gamma_helium - 1) + (1 - f) / (gas.gamma_air - 1))
    return air + helium, energy, 1 / (f / gas.gamma_helium + (1 - f) / gas.gamma_air)


def conserved(gas, q):
    air, helium, *velocity, p = q
    rho, gamma, _ = mixture(gas, air, helium)
    energy = p / (gamma - 1) + rho * np.sum(np.square(velocity), axis=0) / 2
    return np.array([rho, *(rho * np.array(velocity)), energy, helium])


def primitive(gas, state):
    rho, *momentum, energy, helium = state
    gamma = mixture(gas, rho - helium, helium)[1]
    p = (gamma - 1) * (energy - np.sum(np.square(momentum), axis=0) / (2 * rho))
    return np.array([rho - helium, helium, *(np.array(momentum) / rho), p])


def flux(gas, q):
    result = conserved(gas, q) * q[2]
    result[1] += q[-1]
    result[-2] += q[-1] * q[2]
    return result


def sound_speed(gas, q):
    rho, _, gamma = mixture(gas, *q[:2])
    return np.sqrt(gamma * q[-1] / rho)


def hllc(gas, left, right, c):
    s_left, s_right = np.minimum(left[2], right[2]) - c, np.maximum(left[2], right[2]) + c
    m_left, m_right = ((q[0] + q[1]) * (s - q[2]) for q, s in ((left, s_left), (right, s_right)))
    contact = (right[-1] - left[-1] + m_left * left[2] - m_right * right[2]) / (m_left - m_right)

    def star_flux(q, s, m):
        state = conserved(gas, q)
        star = state / state[0]
        star[1] = contact
        star[-2] += (contact - q[2]) * (contact + q[-1] / m)
        return flux(gas, q) + s * (star * m / (s - contact) - state)

    sides = [flux(gas, left), star_flux(left, s_left, m_left), star_flux(right, s_right, m_right)]
    return np.select([s_left >= 0, contact > 0, s_right > 0], sides, flux(gas, right))


def hll(gas, left, right, c):
    s_left, s_right = np.minimum(left[2], right[2]) - c, np.maximum(left[2], right[2]) + c
    f_left, f_right = flux(gas, left), flux(gas, right)
    jump = conserved(gas, right) - conserved(gas, left)
    between = (s_right * f_left - s_left * f_right + s_left * s_right * jump) / (s_right - s_left)
    return np.select([s_left >= 0, s_right > 0], [f_left, between], f_right)


def is_in_shock(q):
    below, above = np.roll(q, 1, -1), np.roll(q, -1, -1)
    return (abs(above[-1] - below[-1]) > 0.85 * q[-1]) & (below[2] > above[2])


def two_shock(gas, left, right, c):
    """For subsonic flow, in which a face lies in one of the two star states."""

    def mass_flux(q, p):
        rho, gamma, _ = mixture(gas, *q[:2])
        return np.sqrt(gamma * rho * q[-1] * (1 + (gamma + 1) / (2 * gamma) * (p / q[-1] - 1)))

    def speed_behind(q, p, sign):
        return q[2] + sign * (p - q[-1]) / mass_flux(q, p)

    low, high = np.zeros_like(left[-1]), 10 * (left[-1] + right[-1])
    for _ in range(70):
        p = (low + high) / 2
        too_low = speed_behind(left, p, -1) > speed_behind(right, p, 1)
        low, high = np.where(too_low, p, low), np.where(too_low, high, p)
    u = speed_behind(left, p, -1)
    q = np.where(u > 0, left, right)
    q[:2] /= 1 - (q[0] + q[1]) * (p - q[-1]) / mass_flux(q, p) ** 2
    q[2], q[-1] = u, p
    return flux(gas, q)


def face_states(gas, q, dt_dx):
    below, above = q - np.roll(q, 1, -1), np.roll(q, -1, -1) - q
    steepest = 2 * np.minimum(abs(below), abs(above))
    steepest[:2] *= 0.995
    size = np.minimum(abs(below + above) / 2, steepest)
    slope = np.where(below * above > 0, np.sign(above) * size, 0)
    rho, gamma, _ = mixture(gas, *q[:2])
    u, du, p, dp = q[2], slope[2], q[-1], slope[-1]
    faces = []
    for side in (-1, 1):
        face = q + side * (1 - np.maximum(side * u * dt_dx, 0)) * slope / 2
        face[:2] *= 1 - dt_dx / 2 * du
        face[2] = u + side * du / 2 - dt_dx / 2 * (u * du + dp / rho)
        face[-1] = p + side * dp / 2 - dt_dx / 2 * (u * dp + gamma * p * du)
        faces.append(face)
    return faces


def step(gas, state, dt, dx, riemann, reverse):
    axes, shocked = range(len(dx)), np.zeros(state.shape[1:], bool)
    for axis in reversed(axes) if reverse else axes:
        order = np.arange(len(state))
        order[[1, 1 + axis]] = order[[1 + axis, 1]]
        lines = np.moveaxis(state[order], 1 + axis, -1)
        low, high = face_states(gas, primitive(gas, lines), dt / dx[axis])
        c = sound_speed(gas, primitive(gas, lines))
        c = np.maximum(c, np.roll(c, 1, -1))
        fluxes = {"hllc": hllc, "two_shock": two_shock}[riemann](gas, np.roll(high, 1, -1), low, c)
        marks = np.moveaxis(shocked, axis, -1)
        damped = hll(gas, np.roll(high, 1, -1), low, c)
        fluxes = np.where(marks | np.roll(marks, 1, -1), damped, fluxes)
        marks |= is_in_shock(primitive(gas, lines))
        lines = lines - dt / dx[axis] * (np.roll(fluxes, -1, -1) - fluxes)
        state = np.moveaxis(lines, -1, 1 + axis)[order]
    return state
