"""Small standard runs."""

import numpy as np

import boxamr as bx
from boxamr.apps.shock_bubble.__main__ import ShockBubble
from support import APPS, ROOT

ADVECTION = {
    "amr.max_level": 2,
    "amr.blocking_factor": 8,
    "amr.max_grid_size": 16,
    "amr.regrid_int": 2,
    "amr.n_error_buf": 2,
    "amr.n_cell": (64, 64),
    "geometry.prob_hi": (1, 1, 1),
    "geometry.is_periodic": (1, 1, 1),
}
BUBBLE = ROOT / "tests/support/bubble.inputs"
BUBBLE_APP = (APPS / "shock_bubble", BUBBLE)


class Advection(bx.AmrLevel):
    """A blob in a uniform wind, by first-order upwinding."""

    state = bx.State(["u"], ghosts=1)
    wind = (1.0, 0.5, 0.25)

    def init_data(self, patch):
        patch["u"] = np.exp(-200 * sum((x - 0.8) ** 2 for x in patch.centers))

    def estimate_dt(self):
        return 0.7 / sum(v / dx for v, dx in zip(self.wind, self.geometry.dx, strict=False))

    def advance(self, time, dt):
        for patch in self.fill_patches(time):
            fluxes = [self.wind[n] * patch.faces("u", n)[0] for n in range(self.dim)]
            patch.apply_fluxes(fluxes, dt)

    def tag_cells(self, patch):
        return patch["u"] > (0.1, 0.5, 0.8)[min(self.level, 2)]


def advection(changes=None, level_class=Advection, **options):
    return bx.Amr(level_class, ADVECTION | (changes or {}), **options)


def bubble(changes=None, **options):
    return bx.Amr(ShockBubble, BUBBLE, changes or {}, **options)


def regions(*corners):
    """Inputs that refine fixed regions, each given as (lo, hi)."""
    inputs = {"amr.refinement_indicators": [f"r{n}" for n in range(len(corners))]}
    for n, (lo, hi) in enumerate(corners):
        inputs |= {f"amr.refine.r{n}.in_box_lo": lo, f"amr.refine.r{n}.in_box_hi": hi}
    return inputs | {"amr.n_error_buf": 0, "amr.grid_eff": 1}


def fingerprint(amr):
    """All that a restart or another number of ranks must reproduce."""
    steps = [level.steps for level in amr.levels]
    return amr.time, amr.dt, steps, [level.boxes.size for level in amr.levels], amr.checksum()


class Still(bx.AmrLevel):
    state = bx.State(["u"], ghosts=1)

    def init_data(self, patch):
        pass

    def estimate_dt(self):
        return 1.0

    def advance(self, time, dt):
        pass
