"""What a subclass of a ready-made level sets or overrides is obeyed, or refused at the start."""

import math

import numpy as np
import pytest

import boxamr as bx
from boxamr.apps.shallow_water.__main__ import DamBreak
from support import APPS
from support.problems import ADVECTION, Advection, fingerprint, regions
from support.ranks import on_ranks

RING = {"amr.n_cell": 32, "geometry.prob_hi": 1, "geometry.is_periodic": 1, "max_step": 3}


class Gas(bx.GasLevel):
    def init_data(self, patch):
        return self.flow(1, [0.3], 1 + 0.1 * np.sin(2 * np.pi * patch.centers[0]))


class Law(bx.ConservationLaw):
    state = bx.State(["eden"])
    flux = staticmethod(lambda u: u)
    wave_speed = staticmethod(lambda u: 1)

    def init_data(self, patch):
        patch["eden"] = 2 + np.sin(2 * np.pi * patch.centers[0])


class Lines(bx.MethodOfLines):
    state, init_data = Law.state, Law.init_data

    def estimate_dt(self):
        return 0.5 * self.geometry.dx[0]

    def fluxes(self, patch, time):
        return [patch.faces("eden", 0)[0]]


def variant(base, inputs=(), **members):
    numpy = {"hydro.compile": "off"} if issubclass(base, bx.ConservationLaw) else {}
    return bx.Amr(type("Variant", (base,), members), RING | numpy | dict(inputs))


def setting(**attributes):
    return {"setup": lambda self: [setattr(self, *pair) for pair in attributes.items()]}


@pytest.mark.parametrize("base", [Gas, Law, Lines])
def test_a_change_before_the_inherited_step_counts_in_full(base):
    def advance(self, time, dt):
        for patch in self.patches():
            patch["eden"] += dt
        base.advance(self, time, dt)

    amr = variant(base, {"amr.max_level": 1} | regions(((0.25,), (0.5,))), advance=advance)
    before = amr.integral("eden")
    amr.run()
    assert amr.integral("eden") == pytest.approx(before + amr.time, rel=1e-13)


@pytest.mark.parametrize("base", [Gas, Law, Lines])
def test_the_inherited_step_may_be_taken_twice(base):
    def advance(self, time, dt):
        base.advance(self, time, dt / 2)
        base.advance(self, time + dt / 2, dt / 2)

    twice = variant(base, {"amr.fixed_dt": 1 / 128}, advance=advance)
    once = variant(base, {"amr.fixed_dt": 1 / 256, "max_step": 6})
    assert twice.run()["checksum"] == once.run()["checksum"]


@pytest.mark.parametrize("base", [Gas, Law])
def test_overrides_of_the_tools_of_a_step_are_called(base):
    calls = []

    def fill_patches(self, time):
        calls.append("fill")
        yield from base.fill_patches(self, time)

    def apply_source(self, time, dt, ghosts=0):
        calls.append(dt)

    dt = variant(base, fill_patches=fill_patches, apply_source=apply_source).step()
    assert calls == ["fill", dt / 2, dt / 2]


def test_the_gas_may_be_set_in_the_class_in_setup_or_by_keys():
    expected = variant(Gas, {"prob.gamma_air": 3}).run()["checksum"]
    assert expected != variant(Gas).run()["checksum"]

    class Named(bx.Gas):
        name = "stiff"

    for inputs, members in (
        ({}, {"gas": bx.Gas(3)}),
        ({}, setting(gas=Named(3))),
        ({"prob.gamma_air": 3}, {"gas": bx.Gas(2)}),
    ):
        assert variant(Gas, inputs, **members).run()["checksum"] == expected


def test_a_state_is_added_to_the_gas():
    def post_step(self):
        for patch in self.patches():
            patch["peak"] = np.maximum(patch["peak"], patch["pressure"])

    amr, plain = variant(Gas, state=bx.State(["peak"]), post_step=post_step), variant(Gas)
    assert amr.run()["time"] == plain.run()["time"]
    assert amr.levels[0].new.checksum() == plain.levels[0].new.checksum()
    peak, pressure = (amr.dataset().read_level(field) for field in ("peak", "pressure"))
    assert (peak >= pressure).all()
    assert (peak > pressure).any()


@pytest.mark.parametrize("members", [{"mach": 2.0, "pressure": 1}, setting(mach=2.0, pressure=1)])
def test_a_number_does_not_hide_a_derived_field(members):
    amr = variant(Gas, **members)
    assert amr.levels[0].mach == 2
    assert amr.mean("mach") == variant(Gas).mean("mach")


def test_a_law_may_be_chosen_in_setup():
    chosen = variant(Law, **setting(flux=lambda u: -u, source_term=lambda u: -u))
    written = variant(Law, flux=lambda u: -u, source_term=lambda u: -u)
    assert chosen.run()["checksum"] == written.run()["checksum"] != variant(Law).run()["checksum"]


class Stiffened(bx.Gas):
    def sound_gamma(self, fraction):
        return 3 + 0 * fraction


def hook(self, patch, time=None):
    return {}


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (Gas, {"gas": Stiffened()}, "would ignore Stiffened.sound_gamma"),
        (Gas, setting(gas=Stiffened()), "would ignore Stiffened.sound_gamma"),
        (Gas, {"pressure": lambda self, patch: patch["density"]}, "would ignore Variant.pressure"),
        (Gas, {"scalars": "dye"}, "a list of names"),
        (Gas, setting(scalars=["dye"]), "too late to set scalars"),
        (Gas, {"state": bx.State(["density"])}, "added to the gas's, which has density"),
        (Gas, {"state": bx.State(["mach"])}, "mach is a field of a state, and a derived"),
        (Gas, {"declare_states": lambda inputs: [bx.State(["u"], 2)]}, "begins with density"),
        (Gas, {"order": 1}, "has the order 2"),
        (Gas, {"fluxes": hook}, "nothing would call Variant.fluxes"),
        (Gas, {"flux": Law.flux, "wave_speed": Law.flux}, "nothing would call Variant.flux"),
        (Law, {"order": 3}, "has the order 2"),
        (Law, {"fluxes": hook}, "nothing would call Variant.fluxes"),
        (Law, {"source": hook, "source_term": Law.flux}, "would hide source_term"),
        (Law, {"declare_states": lambda inputs: [Law.state]}, "needs 2 ghost cells"),
        (Law, setting(state=bx.State(["v"])), "too late to set state"),
        (Lines, {"order": 4}, "must be 1, 2 or 3"),
        (Lines, {"flux": Law.flux}, "nothing would call Variant.flux"),
        (Lines, {"apply_source": hook}, "nothing would call Variant.apply_source"),
        (Lines, setting(data=[1.0]), "replaces self.data"),
        (Lines, setting(source=0.5), "Variant.source hides"),
        (Lines, {"time": 0.0}, "Variant.time hides"),
    ],
)
def test_what_would_be_ignored_is_refused_at_the_start(base, members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        variant(base, **members)


def test_a_helper_may_have_the_name_of_another_levels_hook():
    def fluxes(self, patch, time):
        return [self.flux(patch.faces("eden", 0)[0])]

    helped = variant(Lines, fluxes=fluxes, flux=lambda self, u: u)
    assert helped.run()["checksum"] == variant(Lines).run()["checksum"]


def forgetful(self, *arguments):
    math.sqrt(self.level)


@pytest.mark.parametrize(
    ("base", "members"),
    [
        (Lines, {"fluxes": forgetful}),
        (Lines, {"fluxes": lambda *_: [None]}),
        (Lines, {"source": forgetful}),
        (Lines, {"estimate_dt": forgetful}),
        (Lines, {"summary_data": forgetful}),
        (Lines, {"checkpoint_data": forgetful}),
        (Lines, {"assign_ranks": forgetful}),
        (Lines, {"init_data": lambda self, patch: {"eden": None}}),
        (Lines, {"init_data": lambda self, patch: patch.centers[0]}),
        (Lines, {"advance": lambda self, time, dt: {"eden": 0}}),
        (Gas, {"mixing": bx.derived(forgetful)}),
        (Gas, {"source": lambda self, patch, time: {"eden": None}}),
        (Gas, {"init_data": forgetful}),
        (Law, {"flux": lambda u: None}),
    ],
)
def test_a_hook_that_forgets_to_return_is_named(base, members):
    inputs = {"amr.check_int": 1, "amr.plot_int": 1, "amr.derive_plot_vars": "ALL"}
    with pytest.raises((TypeError, bx.SimulationError), match="return|would be lost"):
        variant(base, inputs, **members).run()


def test_tags_that_are_never_returned_are_pointed_out():
    with pytest.warns(bx.InputWarning, match="tag_cells has no effect: it must return a boolean"):
        variant(Advection, tag_cells=forgetful)
    variant(Advection, tag_cells=lambda self, patch: patch["u"] > 0 if self.level else None)


def test_boundary_values_that_are_never_returned_are_pointed_out():
    def boundary_values(self, patch, axis, side, time):
        self.flow(1, [time], 1)

    with pytest.warns(bx.InputWarning, match="boundary_values has no effect"):
        variant(Gas, boundary_values=boundary_values)


def test_a_plain_level_may_call_a_number_source():
    assert variant(Advection, source=2.0).run()["checksum"] == variant(Advection).run()["checksum"]


def test_a_single_point_to_sample_is_shown_in_a_list():
    amr = variant(Advection, ADVECTION)
    with pytest.raises(ValueError, match=r"a list of points .* such as \[\(0.5, 0.5\)\]"):
        amr.sample("u", (0.5, 0.5))


def thin_dam_break(name, changes):
    inputs = {"hydro.compile": "off", "amr.max_level": 2, "amr.max_grid_size": 32} | changes
    amr = bx.Amr(DamBreak, APPS / f"shallow_water/{name}.inputs", inputs)
    lowest = []
    amr.run(lambda amr: lowest.append(min(level.new.min("h") for level in amr.levels)))
    assert min(lowest) > 0
    return amr.summary().get("error_l1"), fingerprint(amr)


@pytest.mark.filterwarnings("ignore::boxamr.SolverWarning")
@pytest.mark.parametrize("layer", [1e-3, 1e-6])
def test_the_dam_breaks_over_a_thin_layer(layer):
    changes = {"prob.shallow": layer, "stop_time": 0.1}
    expected = thin_dam_break("straight", changes | {"amr.check_int": 10})
    assert expected[0] < 5e-3
    again = on_ranks(3, thin_dam_break, "straight", changes | {"amr.restart": "chk00010"})
    assert again == [expected] * 3


def test_a_first_state_without_a_wave_speed_is_refused():
    with pytest.raises(bx.SimulationError, match=r"step 0.*eden is 1\.9.* no finite wave speed"):
        variant(Law, wave_speed=lambda u: np.sqrt(u - 2))


def test_post_step_may_mend_a_state_without_a_wave_speed():
    def post_step(self):
        self.new[self.new < 1] = 1

    members = {"wave_speed": lambda u: 1 + 0 * np.sqrt(u - 0.9), "post_step": post_step}
    members["source_term"] = lambda u, t: -20 * (t % 0.02 > 0.011)
    draining = variant(Law, {"amr.fixed_dt": 0.02}, **members)
    assert draining.run()["retries"] == 0
    assert draining.levels[0].new.min() == 1


class Cooling(Gas):
    def source(self, patch, time):
        return {"eden": -self.rate * (patch["pressure"] - 1)}


@pytest.mark.parametrize("rate", [1000, 2000, 5000])
def test_a_run_that_lives_on_retries_says_why(rate):
    with pytest.warns(
        bx.SolverWarning, match="had to be retried.*source is probably stiff"
    ) as said:
        variant(Cooling, {"max_step": 60}, rate=rate).run()
    assert len(said) == 1
