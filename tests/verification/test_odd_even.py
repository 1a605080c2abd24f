"""A strong shock along the grid stays plane (Quirk 1994), at no cost to contacts and shear."""

import numpy as np
import pytest

import boxamr as bx
from support.problems import regions

SOLVERS = pytest.mark.parametrize("riemann", ["hllc", "two_shock"])


def stripes(mach=20, dim=2, axis=0, helium=0, headwind=0, more=()):
    """How far the density varies across a duct, over that behind the shock. It began at 1e-6."""
    gamma = bx.Gas.gamma_helium if helium else bx.Gas.gamma_air
    compression = (gamma + 1) * mach**2 / ((gamma - 1) * mach**2 + 2)
    pressure = (2 * gamma * mach**2 - (gamma - 1)) / (gamma + 1)

    class Duct(bx.GasLevel):
        def gas_where(self, is_behind, noise=0):
            density = gamma * np.where(is_behind, compression, 1) * (1 + noise)
            speed = mach * (is_behind * (1 - 1 / compression) - headwind)
            velocity = [speed * (n == axis) for n in range(dim)]
            return self.flow(density, velocity, np.where(is_behind, pressure, 1), helium * density)

        def init_data(self, patch):
            noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, patch.shape)
            patch.update(self.gas_where(patch.centers[axis] < 10, noise))

        def inflow_values(self, axis, side):
            return self.gas_where(side == 0)

    cells = [200 if n == axis else 6 for n in range(dim)]
    sides = ["inflow" if n == axis else "wall" for n in range(dim)]
    inputs = {"amr.n_cell": cells, "geometry.prob_hi": cells, "stop_time": 180 / mach}
    amr = bx.Amr(Duct, inputs | {"hydro.lo_bc": sides, "hydro.hi_bc": sides}, dict(more))
    amr.run()
    density = np.moveaxis(amr.dataset().read_level("density", -1), axis, 0)
    return np.ptp(density.reshape(len(density), -1), axis=1).max() / (gamma * compression)


REFINED = regions(((0, 0), (150, 6))) | {"amr.max_level": 1, "amr.blocking_factor": 2}


@pytest.mark.parametrize(
    "case",
    [
        {"mach": 3, "more": {"hydro.cfl": 0.2}},
        {"mach": 100, "axis": 1},
        {"helium": 1},
        {"headwind": 0.9},
        {"more": {"hydro.riemann": "two_shock"}},
        {"axis": 1, "more": {"geometry.coord_sys": "rz"}},
        {"more": REFINED | {"amr.ref_ratio": 3}},
        *({"dim": 3, "axis": axis} for axis in range(3)),
    ],
    ids=lambda case: str(case)[:50],
)
def test_noise_does_not_grow_in_a_plane_shock(case):
    assert stripes(**case) < 2e-5


@SOLVERS
def test_a_kick_to_every_other_row_dies_away(riemann):
    class Kicked(bx.GasLevel):
        def init_data(self, patch):
            column, row = (np.floor(128 * x) for x in patch.centers)
            is_left, kick = column <= 51, (column == 51) & (row % 2 == 0)
            sides = zip((3.692, -0.625, 26.85), (1, -5, 0.6), (-0.135, 0.219, -1.31), strict=True)
            density, speed, pressure = (np.where(is_left, a, b) + c * kick for a, b, c in sides)
            patch.update(self.flow(density, [speed], pressure))

    inputs = {"amr.n_cell": (128, 16), "prob.gamma_air": 5 / 3, "stop_time": 0.4}
    inputs |= {"geometry.prob_hi": (1, 1 / 8), "geometry.is_periodic": (0, 1)}
    amr = bx.Amr(Kicked, inputs | {"hydro.cfl": 0.4, "hydro.riemann": riemann})
    amr.run()
    data = amr.dataset()
    entropy = data.read_level("pressure") / data.read_level("density") ** (5 / 3)
    assert abs(np.diff(entropy, axis=1)).max() < 0.05


@SOLVERS
@pytest.mark.parametrize("axis", [0, 1])
def test_a_standing_contact_with_supersonic_shear_stays_sharp(riemann, axis):
    class Layer(bx.GasLevel):
        def init_data(self, patch):
            inside = abs(patch.centers[axis] - 0.5) < 0.25
            velocity = [np.where(inside, 10, -10) * (n != axis) for n in range(2)]
            patch.update(self.flow(np.where(inside, 8, 1), velocity, 1))

    inputs = {"amr.n_cell": (16, 16), "geometry.prob_hi": (1, 1), "geometry.is_periodic": (1, 1)}
    amr = bx.Amr(Layer, inputs | {"max_step": 50, "hydro.riemann": riemann})
    before = amr.levels[0].new.gather()
    amr.run()
    np.testing.assert_allclose(amr.levels[0].new.gather(), before, rtol=1e-12, atol=1e-12)
