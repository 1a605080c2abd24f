import math

import numpy as np
import pytest

import boxamr as bx
from support.problems import advection, regions


class Logistic(bx.MethodOfLines):
    state = bx.State(["u"])

    def init_data(self, patch):
        patch["u"] = 0.1

    def source(self, patch, time):
        return {"u": 4 * time * patch["u"] * (1 - patch["u"])}


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_order_in_time(order):
    def error(dt):
        inputs = {"amr.n_cell": 4, "amr.max_level": 0, "amr.fixed_dt": dt, "stop_time": 1}
        amr = advection(inputs, type("Ordered", (Logistic,), {"order": order}))
        amr.run()
        return abs(amr.mean("u") - 1 / (1 + 9 * math.exp(-2)))

    assert math.log2(error(0.02) / error(0.01)) == pytest.approx(order, abs=0.1)


class Wave(bx.MethodOfLines):
    """Advection with third-order upwind values, fed by a boundary that changes in time."""

    state = bx.State(["u"], ghosts=2)

    def exact(self, patch, time):
        return 2 + np.sin(2 * np.pi * (sum(patch.centers) - self.dim * time))

    def init_data(self, patch):
        patch["u"] = self.exact(patch, 0)

    def boundary_values(self, patch, axis, side, time):
        patch["u"] = self.exact(patch, time)

    def estimate_dt(self):
        return 0.3 * self.geometry.dx[0]

    def fluxes(self, patch, time):
        stencils = (patch.faces("u", axis, width=2) for axis in range(self.dim))
        return [(5 * left + 2 * right - far_left) / 6 for far_left, left, right, _ in stencils]

    @bx.derived
    def error(self, patch):
        return abs(patch["u"] - self.exact(patch, self.time))


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("periodic", [True, False])
def test_stages_are_conservative_and_accurate_across_levels(order, periodic):
    errors = []
    for cells in (16, 32):
        inputs = {"amr.n_cell": (cells, cells), "amr.max_level": 1, "stop_time": 0.3}
        inputs |= regions(((0.25, 0.25), (0.75, 0.5))) | {"geometry.is_periodic": [periodic] * 2}
        amr = advection(
            inputs | {"amr.max_grid_size": 32}, type("Ordered", (Wave,), {"order": order})
        )
        before = amr.integral("u")
        amr.run()
        assert not periodic or amr.integral("u") == pytest.approx(before, rel=1e-13, abs=0)
        errors.append(amr.mean("error"))
    assert math.log2(errors[0] / errors[1]) >= 1.9
