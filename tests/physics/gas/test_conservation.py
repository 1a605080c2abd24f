import numpy as np
import pytest

import boxamr as bx
from support.problems import bubble

GRIDS = {2: {"amr.n_cell": (40, 16)}, 3: {"amr.n_cell": (40, 12, 12), "amr.max_level": 1}}
CLOSED = {"hydro.lo_bc": (4, 4, 4), "hydro.hi_bc": (4, 4, 4)}
PERIODIC = {"hydro.lo_bc": (0, 0, 0), "hydro.hi_bc": (0, 0, 0), "geometry.is_periodic": (1, 1, 1)}


def drifts(inputs, fields):
    amr, layouts = bubble(inputs | {"max_step": 24, "amr.blocking_factor": 4}), set()
    before = np.array([amr.integral(field) for field in fields])
    amr.run(lambda amr: layouts.add(amr.levels[-1].boxes))
    assert len(layouts) > 2
    return abs(np.array([amr.integral(field) for field in fields]) / before - 1)


@pytest.mark.parametrize("dim", GRIDS)
@pytest.mark.parametrize("sides", [CLOSED, PERIODIC], ids=["closed", "periodic"])
def test_integrals_hold_through_regrids_only_with_refluxing(dim, sides):
    fields = ["density", "eden", "rho_helium", *["xmom"] * (sides is PERIODIC)]
    assert drifts(GRIDS[dim] | sides, fields).max() < 1e-13
    assert drifts(GRIDS[dim] | sides | {"amr.do_reflux": False}, fields).max() > 1e-7


class CarriedBubble(bx.GasLevel):
    def init_data(self, patch):
        distance = np.sqrt(sum((x - 0.4) ** 2 for x in patch.centers))
        fraction = np.clip((0.2 - distance) / patch.dx[0], 0, 1)
        helium = fraction * self.gas.density_ratio
        patch.update(self.flow(1 - fraction + helium, (1.5, -0.8, 0.6)[: self.dim], 1.0, helium))

    def tag_cells(self, patch):
        # Only part of the bubble's edge, so that the rest of it crosses level boundaries.
        return (patch["mixing"] > 0.01) & (patch.centers[0] < 0.55)


@pytest.mark.parametrize(
    ("cells", "ratios"),
    [((64,), (2, 2)), ((32, 32), (2, 4)), ((32, 32), (3,)), ((16, 16, 16), (2,))],
)
@pytest.mark.parametrize("riemann", ["hllc", "two_shock"])
def test_a_carried_bubble_keeps_its_pressure(cells, ratios, riemann):
    inputs = {"n_cell": cells, "ref_ratio": ratios, "max_level": len(ratios), "blocking_factor": 2}
    geometry = {"prob_hi": (1, 1, 1), "is_periodic": (1, 1, 1)}
    amr = bx.Amr(CarriedBubble, {"amr": inputs, "geometry": geometry, "hydro.riemann": riemann})
    for _ in range(30):
        amr.step()
        for level in amr.levels:
            values = level.derive(["pressure", "x_velocity"])
            assert 1 - 1e-12 < values.min(0) <= values.max(0) < 1 + 1e-12
            assert 1.5 - 1e-12 < values.min(1) <= values.max(1) < 1.5 + 1e-12


class Slab(bx.GasLevel):
    def init_data(self, patch):
        inside = abs(patch.centers[0] - 0.5) < 0.2
        patch.update(self.flow(np.where(inside, 1, 0.125), [], np.where(inside, 1, 0.1)))

    def tag_cells(self, patch):
        return abs(patch.centers[0] - 0.75) < 0.1


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("max_level", [0, 1])
def test_a_planar_shock_in_a_strip_thinner_than_its_ghost_cells_is_that_of_1d(rows, max_level):
    inputs = {"geometry.prob_hi": (1, 1), "geometry.is_periodic": (1, 1), "max_step": 20}
    inputs |= {"amr.max_level": max_level, "amr.blocking_factor": 2, "amr.fixed_dt": 0.005}
    line, strip = (bx.Amr(Slab, inputs | {"amr.n_cell": cells}) for cells in [(32,), (32, rows)])
    line.run()
    strip.run()
    for field in ("density", "xmom", "eden"):
        expected, found = (amr.dataset().read_level(field, max_level) for amr in (line, strip))
        assert np.ptp(expected) > 0.3
        assert abs(found - expected[:, None]).max() < 1e-13
