"""Shock bubbles, against one another and against the experiments of Haas and Sturtevant (1987)."""

import math

import numpy as np

import boxamr as bx
from boxamr.apps.shock_bubble.__main__ import AMBIENT_DENSITY, AMBIENT_PRESSURE, ShockBubble
from support import APPS

FEATURES = (
    "incident shock",
    "refracted shock",
    "transmitted shock",
    "upstream face",
    "downstream face",
    "jet",
)
# In m/s. The experiments are good to 10%.
CYLINDER = (410, 900, 393, 170, 145, 230)
QUIRK_AND_KARNI = (422, 943, 377, 178, 146, 227)
SPHERE = (420, 960, 365, 190, 145, 335)

# A longer tube, which the transmitted shock leaves without a reflection.
LONG_TUBE = {
    "geometry.prob_hi": (8.9 / math.sqrt(math.pi), 27),
    "amr.n_cell": (36, 192),
    "hydro.hi_bc": ("slip_wall", "outflow"),
}
CONTAMINATED = {"prob.gamma_helium": 1.648, "prob.density_ratio": 0.182}


class Measured(ShockBubble):
    @bx.derived
    def axial_moment(self, patch):
        return patch["rho_helium"] * (patch.centers[self.tube] - 16)

    @bx.derived
    def radial_moment(self, patch):
        offsets = [x - c for x, c in zip(patch.centers, self.inputs["prob.center"], strict=True)]
        return patch["rho_helium"] * sum(x**2 for n, x in enumerate(offsets) if n != self.tube)


def bubble(name, changes=()):
    return bx.Amr(Measured, APPS / f"shock_bubble/{name}.inputs", changes)


def shape_of(amr):
    """The helium's volume, how far its centre has moved, and its rms distance from the axis."""
    amr.run()
    mass = amr.integral("rho_helium")
    moved, spread = (amr.integral(f"{name}_moment") / mass for name in ("axial", "radial"))
    return np.array([amr.integral("helium_fraction"), moved, math.sqrt(spread)])


def density_at(amr, cells):
    """Cell by cell on a uniform grid of that shape, which is as fine as the run's finest."""
    values = amr.dataset().read_level("density", -1)
    return np.kron(values, np.ones(np.floor_divide(cells, values.shape)))


def impact_time(amr):
    inputs = amr.inputs
    gap = inputs["prob.center"][amr.levels[0].tube] - inputs["prob.radius"] - inputs["prob.shock_x"]
    return gap / (inputs["prob.mach"] * math.sqrt(1.4 * AMBIENT_PRESSURE / AMBIENT_DENSITY))


def _positions(amr):
    """In the laboratory: the shock at the wall and on the axis, and the bubble's two faces."""
    base, geometry = amr.levels[0], amr.levels[-1].geometry
    along = geometry.centers()[base.tube]

    def line(field, across):
        points = np.full((len(along), 2), across)
        points[:, base.tube] = along
        return amr.sample(field, points)

    def ends(mask):
        return along[mask][[0, -1]] if mask.any() else (np.nan, np.nan)

    wall = geometry.hi[1 - base.tube]
    fronts = [ends(line("pressure", across) > 1.05 * AMBIENT_PRESSURE)[1] for across in (wall, 0.0)]
    faces = ends(line("helium_fraction", 0.0) > 0.5)
    return np.array([*fronts, *faces]) - base.ambient_velocity[-1] * amr.time


def velocities(amr, after_step=lambda amr: None):
    """The slopes of lines fitted over fixed windows, which count microseconds from the impact.

    After the FEATURES come the upstream face over 0 to 25, and over 50 to 100.
    """
    impact, rows = impact_time(amr), []
    while amr.time < impact + 250e-6:
        amr.step()
        after_step(amr)
        rows.append([(amr.time - impact) * 1e6, *_positions(amr)])
    time, wall, front, upstream, downstream = np.transpose(rows)
    leaves = time[np.argmax(front > downstream)]
    windows = [
        (wall, 0, 50),
        (front, 5, leaves),
        (front, leaves + 10, 250),
        (upstream, 0, 100),
        (downstream, leaves + 10, 250),
        (upstream, 100, 250),
        (upstream, 0, 25),
        (upstream, 50, 100),
    ]
    chosen = [(x, (start <= time) & (time < end) & np.isfinite(x)) for x, start, end in windows]
    return np.array([np.polyfit(time[mask], x[mask], 1)[0] * 1e4 for x, mask in chosen])
