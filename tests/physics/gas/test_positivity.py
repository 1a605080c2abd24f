import numpy as np
import pytest

import boxamr as bx
from boxamr.physics.gas import godunov
from boxamr.physics.gas.repair import repair
from support import reference_godunov as reference
from support.cells import scattered
from support.problems import bubble, regions
from support.ranks import on_ranks

PERIODIC = {"geometry.prob_hi": (1, 1, 1), "geometry.is_periodic": (1, 1, 1)}
CONSERVED = ("density", "xmom", "eden", "rho_helium")


def assert_physical(level, values):
    air, helium, *_, pressure = reference.primitive(
        level.gas, np.moveaxis(values, -1, 0)[: level.dim + 3]
    )
    assert (air + helium > 0).all()
    assert (pressure > 0).all()
    assert (air >= 0).all()
    assert (helium >= 0).all()


class Watched(bx.GasLevel):
    def post_step(self):
        for fab in self.new:
            assert_physical(self, fab.valid)

    post_regrid = post_step


def run_conserving(level_class, inputs):
    amr = bx.Amr(level_class, PERIODIC | inputs)
    before = [amr.integral(field) for field in CONSERVED]
    summary = amr.run()
    np.testing.assert_allclose([amr.integral(field) for field in CONSERVED], before, rtol=1e-13)
    return summary


class ColdSlab(Watched):
    def init_data(self, patch):
        inside = abs(patch.centers[0] + 0.3 * patch.centers[1] - 0.5) < 0.2
        density = np.where(inside, 1, 1e-4)
        patch.update(self.flow(density, [10.0, 1.0], 1e-3, density * ~inside))

    def tag_cells(self, patch):
        jump = abs(patch.shifted("density", 0, 1) - patch["density"]) > 0.05
        return jump & (patch.centers[1] < 0.5)


@pytest.mark.parametrize("riemann", ["hllc", "two_shock"])
def test_a_hypersonic_contact_survives_regrids_at_every_step(riemann):
    inputs = {"amr.n_cell": (64, 16), "amr.max_level": 2, "amr.blocking_factor": 2, "max_step": 25}
    run_conserving(ColdSlab, inputs | {"hydro.riemann": riemann})


def test_ghost_cells_around_a_hypersonic_contact_are_physical_at_every_substep():
    checked = set()

    class Inspected(ColdSlab):
        def advance(self, time, dt):
            filled = self.new.like(ghosts=4, value=np.nan)
            self.data["state"].fill(filled, time)
            for fab in filled:
                assert_physical(self, fab.array)
                checked.add(self.level)
            super().advance(time, dt)

    inputs = {"amr.n_cell": (64, 16), "amr.max_level": 2, "amr.blocking_factor": 2}
    run_conserving(Inspected, inputs | {"amr.regrid_int": 1, "max_step": 10})
    assert checked == {0, 1, 2}


class DenseBlob(Watched):
    """At Mach 10 of the gas around it, which is a million times thinner."""

    def init_data(self, patch):
        inside = np.hypot(*(x - 0.4 for x in patch.centers)) < 0.08
        density = np.where(inside, 1, 1e-6)
        patch.update(self.flow(density, [8.0, 6.0], 1e-6 / 1.4, density * inside))


def run_blob(size):
    patch = regions(((0.25, 0.25), (0.5, 0.625)), ((0.5, 0.25), (0.75, 0.5)))
    inputs = {"amr.n_cell": (64, 64), "amr.max_level": 1, "amr.ref_ratio": 4, "stop_time": 0.1}
    summary = run_conserving(DenseBlob, patch | inputs | {"amr.max_grid_size": size})
    return {key: summary[key] for key in ("checksum", "tallies", "retries", "steps")}


def test_refluxing_is_repaired_conservatively_and_with_the_same_bits():
    result = run_blob(128)
    assert result["tallies"]["repaired_cells"] > 0
    assert result["tallies"]["repair_moved_mass"] > 0
    assert result["steps"] < 200
    assert on_ranks(3, run_blob, 16) == [result] * 3


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("ratio", [2, 4])
def test_interpolation_of_wild_states_is_physical_and_conservative(dim, ratio):
    class Wild(bx.GasLevel):
        def init_data(self, patch):
            random = np.random.default_rng(0)
            density, pressure = 10.0 ** random.uniform(-4, 1, (2, *patch.shape))
            fraction = np.clip(random.uniform(-1, 2, patch.shape), 0, 1)
            velocity = list(random.normal(0, 10, (dim, *patch.shape)))
            patch.update(self.flow(density, velocity, pressure, density * fraction))

        def tag_cells(self, patch):
            return np.bool_(hasattr(self.amr, "is_refined"))

    inputs = {"amr.n_cell": [(100,), (32, 32), (10, 10, 10)][dim - 1], "amr.max_level": 1}
    amr = bx.Amr(Wild, PERIODIC | inputs | {"amr.ref_ratio": ratio})
    amr.is_refined = True
    amr.regrid()
    coarse, fine = amr.levels
    assert_physical(fine, fine.new.gather())
    means = coarse.new.like()
    bx.average_down(fine.new, means, ratio)
    np.testing.assert_allclose(means.gather(), coarse.new.gather(), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("riemann", ["hllc", "two_shock"])
def test_a_careful_step_keeps_any_state_physical(riemann):
    random, gas, cells = np.random.default_rng(1), bx.Gas(), 5000
    air, helium, pressure = 10.0 ** random.uniform(-6, 0, (3, cells))
    state = reference.conserved(gas, [air, helium, random.normal(0, 300, cells), pressure])
    geometry = bx.Geometry(bx.Box.from_shape([cells]), periodic=True)
    old = scattered(bx.BoxArray(geometry.domain).max_size(50), state.T, 2)
    old.fill_boundary(geometry)
    dt = 0.49 / godunov.signal_rate(old, geometry, gas)
    hasty, careful = (
        godunov.advance(old, old.like(), geometry, dt, gas, riemann=riemann, careful=flag)
        for flag in (False, True)
    )
    assert np.isnan(hasty.signal_rate)
    assert np.isfinite(careful.signal_rate)


class Vacuum(Watched):
    def init_data(self, patch):
        x, y = patch.centers
        patch.update(self.flow(1.0, [np.where(x + 0.2 * y < 0.6, -10, 11)], 0.1, 0.5 * (y < 0.5)))


JUMPS = {
    "amr.refinement_indicators": "a",
    "amr.refine.a": {"field_name": "density", "relative_gradient": 0.5},
}


@pytest.mark.parametrize("riemann", ["hllc", "two_shock"])
def test_a_vacuum_opens_with_refinement_on(riemann):
    inputs = {
        "amr.n_cell": (32, 32),
        "amr.max_level": 2,
        "stop_time": 0.02,
        "hydro.riemann": riemann,
    }
    summary = run_conserving(Vacuum, JUMPS | inputs)
    assert (summary["time"], len(summary["levels"])) == (0.02, 3)


@pytest.mark.parametrize(
    "changes",
    [
        {"prob.mach": 10, "stop_time": 3e-5},
        {"prob.density_ratio": 1e-3, "stop_time": 1e-4},
        {"prob.density_ratio": 1e3, "stop_time": 2e-4},
        {"prob.mach": 10, "prob.density_ratio": 1e-3, "stop_time": 1.2e-5},
    ],
    ids=str,
)
def test_violent_bubbles_finish(changes):
    amr = bubble(changes | {"amr.n_cell": (40, 16), "amr.blocking_factor": 4, "amr.n_error_buf": 1})
    assert amr.run()["time"] == changes["stop_time"]
    for level in amr.levels:
        for fab in level.new:
            assert_physical(level, fab.valid)


class Blast(bx.GasLevel):
    def setup(self):
        self.courants = {}

    def init_data(self, patch):
        inside = sum((x - 0.5) ** 2 for x in patch.centers) < 0.1**2
        patch.update(self.flow(1.0, [], np.where(inside, 1e5, 1)))

    def advance(self, time, dt):
        speeds = (abs(p[f"{a}_velocity"]) + p["sound_speed"] for p in self.patches() for a in "xy")
        # A later attempt overwrites the steps of a rejected one.
        self.courants[self.steps] = max(s.max() for s in speeds) * dt / self.geometry.dx[0]
        super().advance(time, dt)


@pytest.mark.parametrize("mode", ["auto", "none"])
def test_no_accepted_substep_breaks_the_cfl_limit(mode):
    inputs = {
        "amr.n_cell": (32, 32),
        "amr.max_level": 3,
        "amr.subcycling_mode": mode,
        "max_step": 12,
    }
    amr = bx.Amr(Blast, PERIODIC | JUMPS | inputs, {"amr.refine.a.start_time": 1.2e-4})
    assert amr.run()["retries"] > 0
    assert amr.finest_level == 3
    assert 0.8 < max(max(level.courants.values()) for level in amr.levels) <= 1 + 1e-5


def test_a_fixed_step_that_is_too_long_is_shortened():
    amr = bubble({"amr.fixed_dt": 1e-4})
    assert amr.step() < 1e-5


def test_a_blast_is_mirror_symmetric_for_any_box_size():
    inputs = PERIODIC | regions(((0.25, 0.25), (0.75, 0.75))) | {"amr.n_cell": (64, 64)}
    checksums = set()
    for size in (8, 16, 64):
        amr = bx.Amr(
            Blast, inputs | {"amr.max_level": 1, "amr.max_grid_size": size, "max_step": 40}
        )
        checksums.add(amr.run()["checksum"])
    density = amr.dataset().read_level("density", 1)
    assert len(checksums) == 1
    assert density[28, 64] != 1  # the shock has left the fine level
    assert np.array_equal(density, density[::-1])
    assert np.array_equal(density, density[:, ::-1])


def test_unphysical_initial_data_is_named():
    class Negative(bx.GasLevel):
        def init_data(self, patch):
            patch.update(self.flow(1.0, [], 0.5 - patch.centers[0]))

    with pytest.raises(bx.SimulationError, match=r"pressure is -0.125 in cell \(2,\)"):
        bx.Amr(Negative, PERIODIC | {"amr.n_cell": 4})


@pytest.mark.parametrize("seed", range(12))
def test_a_repair_conserves_whatever_it_meets(seed):
    class Damaged(bx.GasLevel):
        def init_data(self, patch):
            patch.update(self.flow(1, [0.5, 0.2], 1, 0.5 * (patch.centers[0] < 0.5)))

    inputs = {"amr.n_cell": (16, 16), "amr.max_level": 1, "amr.blocking_factor": 4}
    inputs |= {"geometry.coord_sys": seed % 2, "geometry.is_periodic": (1 - seed % 2, 1)}
    amr = bx.Amr(Damaged, PERIODIC | regions(((0.25, 0.5), (0.75, 0.75))) | inputs)
    random, values = np.random.default_rng(seed), amr.levels[0].new
    for _ in range(12):
        values[0].valid[*random.integers((16, 8)), random.choice([0, 1, 3, 4, 4])] -= (
            4 * random.random() ** 3
        )
    before = [amr.integral(field) for field in CONSERVED]
    repair(amr.levels, values.layout.valid_regions, amr.levels[0].gas)
    np.testing.assert_allclose([amr.integral(field) for field in CONSERVED], before, rtol=1e-14)
    assert amr.tallies["repaired_cells"] > 0
    for level in amr.levels:
        assert_physical(level, level.new[0].valid)
