"""Shock tubes and blast waves."""

import numpy as np

import boxamr as bx
from boxamr.apps.sedov.__main__ import Sedov
from boxamr.apps.shock_tube.__main__ import ShockTube
from support import APPS

# Toro (1997), tables 4.1 and 4.3: left, right, time; then p*, u* and the two star densities.
TORO = [
    ((1, 0, 1), (0.125, 0, 0.1), 0.25, (0.30313, 0.92745, 0.42632, 0.26557)),
    ((1, -2, 0.4), (1, 2, 0.4), 0.15, (0.00189, 0, 0.02185, 0.02185)),
    ((1, 0, 1000), (1, 0, 0.01), 0.012, (460.894, 19.5975, 0.57506, 5.99924)),
    ((1, 0, 0.01), (1, 0, 100), 0.035, (46.0950, -6.19633, 5.99242, 0.57511)),
    (
        (5.99924, 19.5975, 460.894),
        (5.99242, -6.19633, 46.0950),
        0.035,
        (1691.64, 8.68975, 14.2823, 31.0426),
    ),
]
# R = (E t^2 / (alpha rho))^(1 / (d + 2)), by Kamm and Timmes (2007).
ALPHA = {2: 0.984074, 3: 0.851072}


def shock_tube(changes):
    amr = bx.Amr(ShockTube, APPS / "shock_tube/sod.inputs", changes)
    amr.run()
    return amr


def toro(number, riemann, cells):
    left, right, time, _ = TORO[number]
    states = {"prob.left": left, "prob.right": right, "stop_time": time}
    return shock_tube(states | {"hydro.riemann": riemann, "amr.n_cell": cells})


def relative_error(amr):
    return amr.mean("density_error") / amr.mean("exact_density")


def blast(name, changes=()):
    amr = bx.Amr(Sedov, APPS / f"sedov/{name}.inputs", changes)
    amr.run()
    return amr


def exact_radius(amr):
    dim = 3 if amr.levels[0].geometry.axisymmetric else amr.dim
    return (amr.inputs["prob.energy"] * amr.time**2 / ALPHA[dim]) ** (1 / (dim + 2))


def shock_radii(amr, directions):
    """Where the density is half way up its jump."""
    radii, distances = [], np.linspace(0, 0.95, 2000)
    for direction in directions:
        density = amr.sample("density", np.outer(distances, direction / np.linalg.norm(direction)))
        radii.append(distances[density > (1 + density.max()) / 2].max())
    return np.array(radii)


def rays(dim):
    return abs(np.random.default_rng(0).normal(size=(40, dim)))
