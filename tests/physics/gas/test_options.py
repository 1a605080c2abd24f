"""Gravity, scalars and r-z."""

import math

import numpy as np
import pytest

import boxamr as bx
from boxamr.apps.double_mach.__main__ import DoubleMach
from boxamr.apps.kelvin_helmholtz.__main__ import KelvinHelmholtz
from boxamr.apps.shock_bubble.__main__ import ShockBubble
from support import APPS
from support.problems import Advection, advection, fingerprint, regions
from support.ranks import on_ranks


class Atmosphere(bx.GasLevel):
    def init_data(self, patch):
        density = np.exp(-patch.centers[1])
        patch.update(self.flow(density, [], density))


def test_an_atmosphere_between_walls_stays_put_and_loses_no_mass():
    inputs = {"amr.n_cell": (8, 64), "amr.max_level": 1, "geometry.prob_hi": (0.125, 1)}
    inputs |= {
        "hydro.gravity": (0, -1),
        "hydro.lo_bc": (4, 4),
        "hydro.hi_bc": (4, 4),
        "stop_time": 1,
    }
    amr = bx.Amr(Atmosphere, inputs | regions(((0, 0), (0.06, 0.5))))
    mass = amr.integral("density")
    amr.run()
    assert amr.integral("density") == pytest.approx(mass, rel=1e-13, abs=0)
    assert amr.mean("mach") < 1e-3


class Dyed(ShockBubble):
    scalars = ("everywhere", "stripe")

    def flow(self, *primitives):
        return super().flow(*primitives, everywhere=0.25)

    def init_data(self, patch):
        super().init_data(patch)
        patch["rho_stripe"] = patch["density"] * (abs(patch.centers[1] - 4) < 1)


def test_scalars_ride_along_without_changing_the_flow():
    inputs = {"amr.n_cell": (40, 16), "amr.ref_ratio": 2, "max_step": 30, "hydro.lo_bc": (4, 4)}
    inputs |= {"hydro.hi_bc": (4, 4)}
    dyed, plain = (
        bx.Amr(kind, APPS / "shock_bubble/2d.inputs", inputs) for kind in (Dyed, ShockBubble)
    )
    amount = dyed.integral("rho_stripe")
    dyed.run()
    plain.run()
    density, everywhere, stripe = (
        dyed.dataset().read_level(field, -1)
        for field in ("density", "rho_everywhere", "rho_stripe")
    )
    assert np.array_equal(density, plain.dataset().read_level("density", -1))
    np.testing.assert_allclose(everywhere / density, 0.25, rtol=1e-12)
    assert dyed.integral("rho_stripe") == pytest.approx(amount, rel=1e-13, abs=0)
    assert -0.01 < (stripe / density).min() < (stripe / density).max() < 1.01


RINGS = {"amr.n_cell": (12, 48), "amr.blocking_factor": 4, "amr.max_grid_size": 32, "max_step": 20}
CLOSED = {"hydro.lo_bc": (3, 4), "hydro.hi_bc": (4, 4)}


def ring_bubble(changes):
    return bx.Amr(ShockBubble, APPS / "shock_bubble/rz.inputs", RINGS | CLOSED | changes)


def finish_ring_bubble(changes):
    amr = ring_bubble(changes)
    amr.run()
    return fingerprint(amr)


@pytest.mark.parametrize("inner_radius", [0, 0.7])
def test_r_z_conserves_through_regrids(inner_radius):
    amr, fields = (
        ring_bubble({"geometry.prob_lo": (inner_radius, 0), "max_step": 60}),
        ("density", "eden", "rho_helium"),
    )
    before = [amr.integral(field) for field in fields]
    amr.run()
    np.testing.assert_allclose([amr.integral(field) for field in fields], before, rtol=1e-13)


def test_r_z_integrals_are_over_rings_in_yt_too():
    import yt

    amr = ring_bubble({"amr.derive_plot_vars": "helium_fraction"})
    assert amr.integral("helium_fraction") == pytest.approx(4 / 3 * math.pi * 2.25**3, rel=2e-3)
    cells = yt.load(str(amr.write_plotfile())).all_data()
    integral = (cells["boxlib", "density"].d * cells["index", "cell_volume"].d).sum()
    assert integral == pytest.approx(amr.integral("density"), rel=1e-12)


def test_r_z_has_the_same_bits_in_parallel_and_across_a_restart():
    expected = finish_ring_bubble({"amr.check_int": 10})
    assert on_ranks(3, finish_ring_bubble, {"amr.restart": "chk00010"}) == [expected] * 3
    with pytest.raises(bx.InputError, match="geometry.coord_sys: .* cannot change"):
        ring_bubble({"amr.restart": "chk00010", "geometry.coord_sys": 0})


def test_a_users_fluxes_are_weighted_by_area_in_r_z():
    class Spreading(Advection):
        def init_data(self, patch):
            patch["u"] = 1.0 * (np.hypot(*(x - 0.2 for x in patch.centers)) < 0.1)

    inputs = {"geometry.coord_sys": "rz", "geometry.is_periodic": (0, 1), "max_step": 10}
    amr = advection(inputs, Spreading)
    before = amr.integral("u")
    amr.run()
    assert amr.integral("u") == pytest.approx(before, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"hydro.lo_bc": (2, 2)}, "is the axis"), ({"geometry.prob_lo": (-1, 0)}, "neither negative")],
)
def test_an_impossible_r_z_domain_is_refused(changes, message):
    with pytest.raises(bx.InputError, match=message):
        ring_bubble(changes)


def test_the_double_mach_reflection_has_its_stem_where_woodward_and_colella_found_it():
    amr = bx.Amr(
        DoubleMach, APPS / "double_mach/2d.inputs", {"amr.n_cell": (104, 32), "amr.max_level": 1}
    )
    amr.run()
    x = np.linspace(0, 3.25, 651)
    wall, top = (amr.sample("density", np.column_stack([x, 0 * x + y])) for y in (0, 1))
    assert x[top > 4.7].max() == pytest.approx(1 / 6 + 5 / math.sqrt(3), abs=0.03)
    assert x[wall > 4.7].max() == pytest.approx(2.78, abs=0.06)


def test_the_shear_layers_roll_up_and_keep_their_dye():
    inputs = {"amr.n_cell": (32, 32), "amr.max_level": 1}
    amr = bx.Amr(KelvinHelmholtz, APPS / "kelvin_helmholtz/2d.inputs", inputs)
    dye = amr.integral("rho_dye")
    amr.run()
    assert amr.levels[1].derive("y_velocity").max() > 10 * amr.inputs["prob.amplitude"]
    assert amr.integral("rho_dye") == pytest.approx(dye, rel=1e-13, abs=0)


def test_old_values_that_a_step_overwrote_are_not_handed_out():
    inputs = {"amr.n_cell": (40, 16), "amr.max_level": 1, "max_step": 1}
    kept = type("Kept", (ShockBubble,), {"keeps_old": True})
    thrifty, keeping = (
        bx.Amr(kind, APPS / "shock_bubble/2d.inputs", inputs) for kind in (ShockBubble, kept)
    )
    assert thrifty.run()["checksum"] == keeping.run()["checksum"]
    assert (keeping.levels[1].new - keeping.levels[1].old).any()
    with pytest.raises(RuntimeError, match="keeps_old"):
        thrifty.levels[1].old.max()


def test_an_unphysical_inflow_is_refused_before_step_1():
    class Sucking(ShockBubble):
        def inflow_values(self, axis, side):
            return self.flow(1, [], -1)

    with pytest.raises(bx.InputError, match="hydro.hi_bc: the inflow along x needs a positive"):
        bx.Amr(Sucking, APPS / "shock_bubble/2d.inputs")
