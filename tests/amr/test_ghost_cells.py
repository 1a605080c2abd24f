"""Nothing reads ghost cells that nobody has filled."""

import numpy as np
import pytest

import boxamr as bx
from support.problems import Advection, advection, fingerprint, regions
from support.ranks import on_ranks

NUMPY = {"hydro.compile": "off"}
LINE = {"amr.n_cell": 32, "amr.max_level": 0, "amr.max_grid_size": 8, "max_step": 6}


def centred(patch, field, reach=1):
    return patch.shifted(field, 0, reach) - patch.shifted(field, 0, -reach)


class Stencils(Advection):
    @bx.derived
    def slope(self, patch):
        return centred(patch, "u")

    @bx.derived
    def nested(self, patch):
        return centred(patch, "slope", 2)

    @bx.derived
    def raw(self, patch):
        array = patch.fab.array[:, 0]
        return array[2:] - array[:-2]


def differences():
    amr = advection(LINE | {"amr.max_grid_size": 16}, Stencils)
    amr.run()
    return [amr.dataset().read_level(field) for field in ("u", "slope", "nested", "raw")]


@pytest.mark.parametrize("ranks", [0, 3])
def test_a_derived_field_gets_the_ghost_cells_that_it_reads(ranks):
    u, slope, nested, raw = on_ranks(ranks, differences)[-1] if ranks else differences()
    assert np.array_equal(slope, np.roll(u, -1) - np.roll(u, 1))
    assert np.array_equal(nested, np.roll(slope, -2) - np.roll(slope, 2))
    assert np.array_equal(raw, slope)


def upwind(patches, dt):
    for patch in patches:
        patch.apply_fluxes([patch.faces("u", 0)[0]], dt)


def unfilled(level, time, dt):
    upwind(level.patches(), dt)


def second_stage(level, time, dt):
    upwind(level.fill_patches(time), dt / 2)
    upwind(level.patches(), dt / 2)


def after_a_change_in_place(level, time, dt):
    for patch in level.fill_patches(time):
        u = patch["u"]
        u *= 0.5
        upwind([patch], dt)


def after_whole_array_arithmetic(level, time, dt):
    level.fill_patches(time)
    level.new[...] = 2 * level.new
    upwind(level.patches(), dt)


def through_a_grown_patch(level, time, dt):
    for patch in level.patches():
        patch.apply_fluxes([patch.grow(1)["u"][:-1]], dt)


def through_a_list(level, time, dt):
    for patch in list(level.patches()):
        patch.apply_fluxes([patch.grow(1)["u"][:-1]], dt)


def through_a_derived_field(level, time, dt):
    for patch in level.patches():
        patch["u"] -= dt * patch["slope"]


def scheme(advance, inputs=(), **members):
    members = {"advance": advance, "tag_cells": lambda self, patch: None} | members
    return advection(LINE | dict(inputs), type("Scheme", (Stencils,), members))


@pytest.mark.parametrize(
    "advance",
    [
        unfilled,
        second_stage,
        after_a_change_in_place,
        after_whole_array_arithmetic,
        through_a_grown_patch,
        through_a_list,
        through_a_derived_field,
    ],
)
def test_reading_stale_ghost_cells_names_the_line_and_the_cure(advance):
    with pytest.raises(bx.SimulationError, match=r"test_ghost_cells.py, line .*fill_patches"):
        scheme(advance).step()


def filled(level, time, dt):
    upwind(level.fill_patches(time), dt)


def exchanged(level, time, dt):
    level.new.fill_boundary(level.geometry)
    unfilled(level, time, dt)


def by_the_state(level, time, dt):
    level.data["state"].fill_ghosts(level.new, time)
    unfilled(level, time, dt)


def in_the_old_values(level, time, dt):
    level.data["state"].fill_ghosts(level.old, time)
    unfilled(level, time, dt)


def in_stages(level, time, dt):
    list(level.data["state"].fill_ghosts_in_stages(level.new, time))
    unfilled(level, time, dt)


def by_a_copy(level, time, dt):
    level.new.copy_from(level.old, level.geometry, ghosts=1)
    unfilled(level, time, dt)


def through_the_buffer(level, time, dt):
    level.new.buffer[:] = level.derive("u", ghosts=1).buffer
    unfilled(level, time, dt)


def by_hand(level, time, dt):
    whole = level.new.gather()
    for fab in level.new:
        fab.array[0] = whole[fab.box.lo[0] - 1]
    unfilled(level, time, dt)


def in_a_view(level, time, dt):
    whole = level.new.gather()[:, 0]
    for patch in level.patches():
        patch.grow(1)["u"][0] = whole[patch.box.lo[0] - 1]
        upwind([patch], dt)


def in_a_view_from_a_list(level, time, dt):
    whole, patches = level.new.gather()[:, 0], list(level.patches())
    for patch in patches:
        patch.grow(1)["u"][0] = whole[patch.box.lo[0] - 1]
    upwind(patches, dt)


def and_changed_with_the_cells(level, time, dt):
    for patch in level.fill_patches(time):
        u = patch.grow(1)["u"]
        u *= 2
        patch.apply_fluxes([patch.faces("u", 0)[0]], dt)
        u /= 2


def a_pulse(self, patch):
    patch["u"] = abs(patch.centers[0] - 0.1) < 0.04


@pytest.mark.parametrize(
    "advance",
    [
        exchanged,
        by_the_state,
        in_the_old_values,
        in_stages,
        by_a_copy,
        by_hand,
        in_a_view,
        in_a_view_from_a_list,
        and_changed_with_the_cells,
    ],
)
def test_a_program_may_fill_them_in_its_own_way(advance):
    own, usual = (scheme(each, init_data=a_pulse).run() for each in (advance, filled))
    assert own["checksum"] == usual["checksum"]


def test_a_program_may_fill_them_through_the_buffer():
    assert scheme(through_the_buffer).run()["checksum"] == scheme(filled).run()["checksum"]


def test_they_may_be_filled_at_the_end_of_the_step_before():
    def fill(self):
        self.fill_patches(self.time)

    own = scheme(unfilled, post_init=fill, post_step=fill)
    assert own.run()["checksum"] == scheme(filled).run()["checksum"]


def test_an_exchange_alone_leaves_a_fine_level_stale():
    amr = scheme(exchanged, {"amr.max_level": 1} | regions(((0.25,), (0.75,))))
    with pytest.raises(bx.SimulationError, match="fill_patches"):
        amr.step()


def test_a_field_that_did_not_change_stays_readable():
    def advance(self, time, dt):
        for patch in self.fill_patches(time):
            patch["v"] += 1
            patch.apply_fluxes([{"u": patch.faces("u", 0)[0]}], dt)

    amr, usual = scheme(advance, state=bx.State(["u", "v"])), scheme(filled)
    assert amr.run()["integrals"]["u"] == usual.run()["integrals"]["u"]


@pytest.mark.parametrize("base", [bx.GasLevel, bx.ConservationLaw, bx.MethodOfLines])
def test_they_are_stale_after_a_ready_made_step(base):
    class Diffusing(PUSHED[base]):
        def advance(self, time, dt):
            super().advance(time, dt)
            for patch in self.patches():
                patch.shifted("density", 0, 1)

    with pytest.raises(bx.SimulationError, match="fill_patches"):
        bx.Amr(Diffusing, BOX | (NUMPY if base is bx.ConservationLaw else {})).step()


class Field:
    """The gradient of a second state pushes the first, which also diffuses through its source."""

    has_stencil = True

    def init_data(self, patch):
        x, y = patch.centers
        patch["density"], patch["eden"] = 1 + 0.3 * np.sin(5 * x + 3 * y), 3
        patch["phi"] = np.cos(7 * x) * y

    def source(self, patch, time):
        if not self.has_stencil:
            return {"xmom": patch["phi"], "phi": -patch["density"]}
        smoothing = sum(patch.shifted("density", 1, n) - patch["density"] for n in (-1, 1))
        return {"xmom": centred(patch, "phi"), "density": smoothing, "phi": patch["xmom"]}

    def tag_cells(self, patch):
        return patch["density"] > 1.2

    def post_step(self):
        if self.level == 1 and self.steps == 5 and self.amr.levels[0].time > 0.029:
            self.reject_step("asked for by the test")


FLOW, PHI = bx.State(["density", "xmom", "eden"]), bx.State(["phi"], 0, name="field")


class PushedGas(Field, bx.GasLevel):
    state = PHI


class PushedLaw(Field, bx.ConservationLaw):
    state = (FLOW, PHI)

    @staticmethod
    def flux(u):
        return u

    @staticmethod
    def wave_speed(u):
        return 1


class PushedLines(Field, bx.MethodOfLines):
    state = (FLOW, bx.State(["phi"], name="field"))

    def estimate_dt(self):
        return 0.01


PUSHED = {bx.GasLevel: PushedGas, bx.ConservationLaw: PushedLaw, bx.MethodOfLines: PushedLines}
BOX = {"amr.n_cell": (16, 16), "amr.max_level": 1, "geometry.prob_hi": (1, 1), "max_step": 4}
BOX |= {"hydro.lo_bc": (4, 2), "hydro.hi_bc": (4, 4), "amr.max_dt": 0.01, "amr.blocking_factor": 4}


def pushed(name, has_stencil, changes):
    kind = type("Kind", (globals()[name],), {"has_stencil": has_stencil})
    amr = bx.Amr(kind, BOX | changes | (NUMPY if "Law" in name else {}))
    assert amr.run()["retries"] == 1
    return fingerprint(amr)


@pytest.mark.parametrize("has_stencil", [False, True])
@pytest.mark.parametrize("name", ["PushedGas", "PushedLaw"])
def test_a_source_that_reads_a_second_state_has_the_same_bits_on_any_boxes(name, has_stencil):
    expected = pushed(name, has_stencil, {"amr.check_int": 2})
    assert pushed(name, has_stencil, {"amr.max_grid_size": 4}) == expected
    restart = {"amr.restart": "chk00002", "amr.max_grid_size": 8}
    assert on_ranks(3, pushed, name, has_stencil, restart) == [expected] * 3


def test_a_source_with_a_stencil_takes_a_midpoint_step_of_it():
    def source(self, patch, time):
        return {"u": centred(patch, "u", 2)}

    amr = scheme(lambda self, time, dt: self.apply_source(time, dt), source=source)
    u, dt = amr.dataset().read_level("u"), amr.step()
    halfway = u + dt / 2 * (np.roll(u, -2) - np.roll(u, 2))
    expected = u + dt * (np.roll(halfway, -2) - np.roll(halfway, 2))
    assert np.array_equal(amr.dataset().read_level("u"), expected)


def test_a_source_may_look_at_its_fab():
    def source(self, patch, time):
        return {"u": np.ones(patch.fab.valid.shape[:-1])}

    amr = scheme(lambda self, time, dt: self.apply_source(time, dt), source=source)
    before, dt = amr.integral("u"), amr.step()
    assert amr.integral("u") == pytest.approx(before + dt)


def test_richardsons_copies_have_room_for_a_sources_stencil():
    rule = {"amr.refinement_indicators": "r", "amr.refine.r.field_name": "density"}
    amr = bx.Amr(PushedGas, BOX | rule | {"amr.refine.r.richardson": 1e-3, "amr.max_level": 2})
    assert (amr.run()["steps"], amr.finest_level) == (4, 2)


def test_a_source_may_begin_in_the_middle_of_a_step():
    def source(self, patch, time):
        return {"u": 1} if time > 0 else {}

    amr = scheme(lambda self, time, dt: self.apply_source(time, dt), source=source)
    before, dt = amr.integral("u"), amr.step()
    assert amr.integral("u") == pytest.approx(before + dt)
