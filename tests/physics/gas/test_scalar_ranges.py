"""Passive scalars make no new extremes, whatever their range, and are conserved."""

import numpy as np
import pytest

import boxamr as bx
from boxamr.physics.gas import godunov
from support import reference_godunov as reference
from support.cells import scattered
from support.problems import regions
from support.ranks import on_ranks

RANGES = {"dye": (0, 1), "heat": (300, 400), "charge": (-2, -1), "even": (0.7, 0.7)}
PERIODIC = {"geometry.prob_hi": (1, 1, 1), "geometry.is_periodic": (1, 1, 1)}
RINGS = {"geometry.coord_sys": "rz", "geometry.is_periodic": (0, 1), "hydro.hi_bc": (4, 0)}


def fractions(is_high):
    return {name: np.where(is_high, high, low) for name, (low, high) in RANGES.items()}


def assert_within(found, low, high):
    slack = 1e-12 * np.maximum(abs(low), abs(high)).max()
    assert (low - found).max() <= slack
    assert (found - high).max() <= slack


def around(values):
    """The least and the most of each cell and its neighbours, in a periodic array."""
    low = high = values
    for axis in range(values.ndim):
        low = np.min([np.roll(low, n, axis) for n in (-1, 0, 1)], axis=0)
        high = np.max([np.roll(high, n, axis) for n in (-1, 0, 1)], axis=0)
    return low, high


@pytest.mark.parametrize("ratio", [2, 3, 4])
@pytest.mark.parametrize(
    ("cells", "more"), [((60,), {}), ((24, 24), {}), ((24, 24), RINGS), ((8, 8, 8), {})]
)
def test_a_child_stays_in_the_range_of_its_parents_neighbours(cells, more, ratio):
    class Rough(bx.GasLevel):
        scalars = ("dye", "even")

        def init_data(self, patch):
            random = np.random.default_rng(0)
            density, dye = 10 ** random.uniform(-2, 1, patch.shape), random.normal(size=patch.shape)
            patch.update(self.flow(density, [], 1, dye=dye.clip(-0.5, 0.5), even=0.7))

        def tag_cells(self, patch):
            return np.bool_(hasattr(self.amr, "is_refined"))

    grid = {"n_cell": cells, "max_level": 1, "ref_ratio": ratio, "blocking_factor": 1}
    amr = bx.Amr(Rough, PERIODIC | more | {"amr": grid})
    before, amr.is_refined = amr.integral("rho_dye"), True
    amr.regrid()
    coarse, fine = (level.new.gather() for level in amr.levels)
    children = np.ones([ratio] * len(cells))
    dye, parents = fine[..., -2] / fine[..., 0], coarse[..., -2] / coarse[..., 0]
    assert_within(dye, *(np.kron(each, children) for each in around(parents)))
    assert abs(dye - np.kron(parents, children)).max() > 0.05
    assert_within(fine[..., -1] / fine[..., 0], 0.7, 0.7)
    assert amr.integral("rho_dye") == pytest.approx(before, rel=1e-13)


@pytest.mark.parametrize("riemann", godunov.RIEMANN_SOLVERS)
@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("wind", [0, 10])
def test_a_sweep_makes_no_new_extreme(riemann, careful, wind):
    random, gas, cells = np.random.default_rng(2), bx.Gas(), 20000
    air, dye = 10 ** random.uniform(-1, 1, cells), random.uniform(-1, 2, cells).clip(0, 1)
    velocity, pressure = random.normal(wind, 0.3, cells), random.uniform(0.8, 1.2, cells)
    state = [*reference.conserved(gas, [air, 0 * air, velocity, pressure]), air * dye]
    geometry = bx.Geometry(bx.Box.from_shape([cells]), periodic=True)
    data = scattered(bx.BoxArray(geometry.domain).max_size(500), np.transpose(state), 2)
    data.fill_boundary(geometry)
    dt = (0.49 if careful else 0.9) / godunov.signal_rate(data, geometry, gas)
    godunov.advance(data, data, geometry, dt, gas, riemann=riemann, careful=careful)
    assert_within(data.gather()[:, -1] / data.gather()[:, 0], *around(dye))


class Watched(bx.GasLevel):
    scalars = tuple(RANGES)

    def check(self, values):
        for field, name in enumerate(self.scalars, self.dim + 3):
            assert_within(values[..., field] / values[..., 0], *RANGES[name])

    def advance(self, time, dt):
        filled = self.new.like()
        self.data["state"].fill(filled, time)
        for fab in filled:
            self.check(fab.array)
        super().advance(time, dt)

    def post_step(self):
        for level in self.amr.levels[self.level :]:
            for fab in level.new:
                level.check(fab.valid)


class Blast(Watched):
    def init_data(self, patch):
        radius = np.sqrt(sum((x - 0.42) ** 2 for x in patch.centers))
        density = np.where(patch.centers[0] < 0.55, 1, 0.1)
        pressure, helium = np.where(radius < 0.1, 100, 0.1), density * (density < 1)
        patch.update(self.flow(density, [], pressure, helium, **fractions(radius < 0.17)))


class Blob(Watched):
    """Refluxing leaves cells here with less than no gas, which are repaired."""

    def init_data(self, patch):
        x, y = patch.centers
        inside = np.hypot(x - 0.4, y - 0.4) < 0.08
        density, scalars = np.where(inside, 1, 1e-4), fractions(inside ^ (x > y))
        patch.update(self.flow(density, [8.0, 6.0], 1e-4 / 1.4, density * inside, **scalars))


def run(level_class, inputs):
    amr = bx.Amr(level_class, PERIODIC | {"amr.max_level": 1, "amr.blocking_factor": 2} | inputs)
    fields = [f"rho_{name}" for name in level_class.scalars]
    before = [amr.integral(field) for field in fields]
    amr.run()
    np.testing.assert_allclose([amr.integral(field) for field in fields], before, rtol=1e-13)
    return amr


SHOCKS = {
    "amr.refinement_indicators": "a",
    "amr.refine.a": {"field_name": "pressure", "relative_gradient": 0.5},
    "amr.regrid_int": 2,
    "amr.n_cell": (24, 24),
    "max_step": 25,
}
FIXED = regions(((0.25, 0.25), (0.5, 0.625))) | {"amr.n_cell": (32, 32), "max_step": 30}


@pytest.mark.parametrize(
    "more",
    [
        {"amr.max_level": 2},
        {"amr.ref_ratio": 3, "hydro.riemann": "two_shock"},
        {"amr.ref_ratio": 4} | RINGS,
        {"amr.subcycling_mode": "none", "amr.n_cell": (64,)},
        {"amr.n_cell": (12, 12, 12), "max_step": 10},
    ],
    ids=str,
)
def test_a_blast_keeps_every_range(more):
    run(Blast, SHOCKS | more)


def checksums(size):
    blob = run(Blob, FIXED | {"amr.ref_ratio": 4, "amr.max_grid_size": size})
    assert blob.tallies["repaired_cells"] > 0
    blast = run(Blast, SHOCKS | {"amr.max_level": 2, "amr.max_grid_size": size, "max_step": 12})
    return blob.checksum(), blast.checksum()


def test_the_bits_are_the_same_on_any_ranks_and_boxes():
    assert on_ranks(3, checksums, 8) == [checksums(128)] * 3


def test_the_bits_are_the_same_after_a_restart_on_more_threads(tmp_path):
    inputs = PERIODIC | SHOCKS | {"amr.max_level": 2, "amr.blocking_factor": 2, "max_step": 10}
    whole, half = bx.Amr(Blast, inputs), bx.Amr(Blast, inputs | {"max_step": 5})
    whole.run()
    half.run()
    more = {"amr.restart": str(half.write_checkpoint(tmp_path / "chk")), "amr.threads": 2}
    resumed = bx.Amr(Blast, inputs | more)
    resumed.run()
    assert resumed.checksum() == whole.checksum()


def test_scalars_do_not_act_on_the_gas():
    class Bare(Blast):
        scalars = ()

        def flow(self, *state, **scalars):
            return super().flow(*state)

    dyed, bare = (run(each, SHOCKS).dataset().read_level("eden", 1) for each in (Blast, Bare))
    np.testing.assert_allclose(dyed, bare, rtol=1e-11)


def test_a_source_beside_a_finer_level_may_make_a_new_extreme():
    class Leak(bx.GasLevel):
        scalars = ("dye",)

        def init_data(self, patch):
            patch.update(self.flow(1, [], 1, dye=0))

        def source(self, patch, time):
            return {"rho_dye": 50.0 * (abs(patch.centers[0] - 8.5 / 16) < 0.01)}

    grid = {"amr.n_cell": 16, "amr.max_level": 1, "amr.blocking_factor": 2, "stop_time": 0.2}
    amr = bx.Amr(Leak, PERIODIC | regions(((0.25,), (0.5,))) | grid)
    amr.run()
    expected = 10.0 * (np.arange(16) == 8)
    np.testing.assert_allclose(amr.dataset().read_level("rho_dye", 0), expected, atol=1e-12)
