"""What Castro's inputs ask for is obeyed, or refused by its cause."""

import pytest

import boxamr as bx

BASE = "amr.n_cell = 8 8\ngeometry.prob_hi = 1 1\ngeometry.is_periodic = 1 1\n"
RULE = """amr.max_level = 1
amr.refine.dense.field_name = density
amr.refine.dense.value_greater = 0.5
amr.refinement_indicators = dense
"""
ALONG_Z = "amr.refinement_indicators = dense w\namr.refine.w.field_name = z_velocity\n"
GRAVITY = "gravity.gravity_type = ConstantGrav\ngravity.const_grav = -2\n"


class Rest(bx.GasLevel):
    def init_data(self, patch):
        patch.update(self.flow(1.0, [0], 1.0))


def start(text, level=Rest):
    return bx.Amr(level, bx.Inputs.from_text(BASE + text))


def test_the_gas_has_castros_gamma_and_falls_along_the_last_axis():
    amr = start(f"{GRAVITY}castro.do_grav = 1\neos.eos_gamma = 1.25")
    assert amr.integral("eden") == pytest.approx(1 / 0.25)
    amr.step()
    assert (amr.integral("xmom"), amr.integral("ymom")) == pytest.approx((0, -2 * amr.time))


def test_the_last_definition_of_gravity_wins():
    own = "hydro.gravity = 1 0\n"
    assert start(own + GRAVITY).inputs["hydro.gravity"] == (0, -2)
    with pytest.warns(bx.InputWarning, match="const_grav"):
        assert start(GRAVITY + own).inputs["hydro.gravity"] == (1, 0)


def test_physics_that_is_switched_off_is_no_obstacle():
    off = "castro.do_grav = 0\ncastro.do_react = false\ncastro.yl_ext_bc_type = -1"
    with pytest.warns(bx.InputWarning, match="no meaning"):
        assert start(GRAVITY + off).inputs["hydro.gravity"] == (0, 0)


def test_an_equation_of_state_that_the_inputs_do_not_give_is_remarked_on():
    with pytest.warns(bx.InputWarning, match="the gas is ideal"):
        start("castro.do_hydro = 1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("castro.do_react = 1", "reactions"),
        ("castro.do_sponge = true", "sponge"),
        ("castro.do_hydro = 0", "held still"),
        ("castro.yl_ext_bc_type = 1", "hydrostatic"),
        ("gravity.gravity_type = PoissonGrav", "not constant"),
        ("eos.polytrope_K = 0.5", "polytropic"),
        ("cns.do_visc = 1", "viscosity"),
        ("geometry.coord_sys = 2", "spherical"),
        ("amr.n_cell = 8\ngeometry.coord_sys = 1", "cylindrical coordinates in 1D"),
        (RULE + "amr.refine.dense.field_name = Temp", "temperature"),
    ],
)
def test_other_physics_is_refused(text, cause):
    with pytest.raises(bx.InputError, match=rf"inputs:\d+: .*{cause}.* not supported"):
        start(text)


def test_a_level_may_supply_the_physics_itself():
    class Damped(Rest):
        keys = (bx.Key("castro.do_sponge", bool, False),)

    assert start("castro.do_sponge = 1", Damped).inputs["castro.do_sponge"]


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (ALONG_Z + "amr.refine.w.gradient = 1", "no z_velocity in 2D"),
        ("amr.refinement_indicators = dense more", "more has no keys"),
        ("amr.refine.other.max_level = 1", "other is not among"),
    ],
)
def test_rules_that_can_tag_nothing_give_one_warning(text, remark):
    with pytest.warns(bx.InputWarning, match=remark) as said:
        amr = start(RULE + text)
        amr.step()
    assert (amr.levels[1].boxes.size, len(said)) == (256, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALONG_Z + "amr.refine.w.value_less = 1", "no such field as z_velocity"),
        ("amr.refinement_indicators = dens", "dens needs"),
        ("amr.refine.dens.max_level = 1", "dens is not among"),
    ],
)
def test_rules_that_were_meant_to_tag_are_refused(text, message):
    with pytest.raises(bx.InputError, match=message):
        start(RULE + text)
