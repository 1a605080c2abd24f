import numpy as np
import pytest

import boxamr as bx
from verification.smooth import SimpleWave, Vortex, error_of, orders


@pytest.mark.parametrize("ratio", [1, 2, 4])
@pytest.mark.parametrize(
    ("flow", "dim", "sizes"),
    [(Vortex, 2, (32, 64, 128)), (SimpleWave, 2, (32, 64, 128)), (SimpleWave, 3, (16, 32))],
)
def test_smooth_flow_is_second_order(flow, dim, sizes, ratio):
    assert orders([error_of(flow, dim, cells, ratio) for cells in sizes]).min() >= 1.9


@pytest.mark.parametrize(
    "more",
    [
        {"hydro.gravity": (3, -4)},
        {"hydro.riemann": "two_shock"},
        {"amr.regrid_int": 1},
        {"amr.subcycling_mode": "none"},
        {"amr.ref_ratio": 3},
    ],
    ids=str,
)
def test_options_keep_the_order(more):
    assert (
        orders([error_of(SimpleWave, 2, cells, 2, **more) for cells in (32, 64, 128)]).min() >= 1.9
    )


class DecayingDye(SimpleWave):
    """At rest in the wind, with a dye that decays at the rate 8 t."""

    scalars = ("dye",)

    def exact(self, patch):
        return 1.0, [0.0] * self.dim

    def exact_fields(self, patch):
        dye = (2 + np.sin(2 * np.pi * sum(self.offsets(patch)))) * np.exp(-4 * self.time**2)
        return super().exact_fields(patch) | {"rho_dye": dye}

    def source(self, patch, time):
        return {"rho_dye": -8 * time * patch["rho_dye"]}


def test_scalars_and_sources_are_second_order():
    assert orders([error_of(DecayingDye, 2, cells, 2) for cells in (32, 64, 128)]).min() >= 1.9


class SphericalPulse(bx.GasLevel):
    """A faint sound wave, whose exact form is [g(R - t) + g(R + t)] / 2R with g(s) = s f(s)."""

    def excess(self, patch):
        radius = np.hypot(*patch.centers)
        waves = (s * np.exp(-30 * s**2) for s in (radius - self.time, radius + self.time))
        return 1e-6 * sum(waves) / (2 * radius)

    def init_data(self, patch):
        patch.update(self.flow(1 + self.excess(patch), [], 1 / 1.4 + self.excess(patch)))

    def tag_cells(self, patch):
        return np.hypot(*patch.centers) < 0.25

    @bx.derived
    def error(self, patch):
        return abs(patch["density"] - 1 - self.excess(patch))


def test_r_z_is_second_order():
    def error(cells):
        inputs = {"amr.n_cell": (cells, cells), "amr.max_level": 1, "amr.blocking_factor": 2}
        inputs |= {
            "geometry.prob_hi": (1.25, 1.25),
            "geometry.coord_sys": "rz",
            "hydro.lo_bc": (3, 3),
        }
        amr = bx.Amr(SphericalPulse, inputs | {"stop_time": 0.4})
        amr.run()
        return amr.mean("error")

    assert orders([error(cells) for cells in (40, 80, 160)]).min() >= 1.9
