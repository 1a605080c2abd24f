import itertools

import numpy as np
import pytest

import boxamr as bx
from boxamr.gridding import grids
from support.cells import check_grids, coverage, dilated, repeated
from support.problems import Advection, advection, regions

POINTS = np.random.default_rng(0).random((6, 2))
PATTERNS = {
    "corner": lambda x, y, dx: (x < dx) & (y < dx),
    "diagonal": lambda x, y, dx: abs(x - y) < dx / 2,
    "ring": lambda x, y, dx: abs(np.hypot(x - 0.6, y - 0.5) - 0.37) < dx,
    "scattered": lambda x, y, dx: np.any([np.hypot(x - a, y - b) < dx for a, b in POINTS], axis=0),
}


class Pattern(Advection):
    pattern = "corner"

    def tag_cells(self, patch):
        return PATTERNS[self.pattern](*patch.centers, patch.dx[0])


def assert_tags_are_covered(amr):
    for level, finer in zip(amr.levels, [*amr.levels[1:], None], strict=True):
        if level.level == amr.inputs["amr.max_level"]:
            break
        geometry = level.geometry
        tags = PATTERNS[level.pattern](
            *np.meshgrid(*geometry.centers(), indexing="ij"), geometry.dx[0]
        )
        tags &= coverage(level.boxes, tags.shape) > 0
        wanted = repeated(dilated(tags, amr.inputs["amr.n_error_buf"][0], geometry.periodic), 2)
        assert coverage(finer.boxes if finer else [], wanted.shape)[wanted].all()


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("periodic", [0, 1])
def test_levels_are_nested_and_cover_their_tags(pattern, periodic, monkeypatch):
    for buffer, margin, block in itertools.product([0, 1, 4, 12], [1, 2], [2, 8, 16]):
        monkeypatch.setattr(Pattern, "pattern", pattern)
        inputs = {"amr.n_error_buf": buffer, "amr.n_proper": margin, "amr.blocking_factor": block}
        inputs |= {"amr.n_cell": (32, 32), "amr.max_level": 3, "amr.max_grid_size": 64}
        amr = advection(inputs | {"geometry.is_periodic": (periodic,) * 2}, Pattern)
        check_grids(amr)
        assert_tags_are_covered(amr)
        # Other tags now ask for more than a fixed level 1 can hold.
        monkeypatch.setattr(Pattern, "pattern", "ring" if pattern != "ring" else "diagonal")
        for base in (min(1, amr.finest_level), 0):
            amr._hierarchy.regrid(base)
            check_grids(amr)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("margin", [1, 2])
def test_over_a_fixed_level_every_tag_that_nesting_allows_is_covered(periodic, margin, monkeypatch):
    inputs = {"amr.n_proper": margin, "amr.blocking_factor": 2, "amr.n_error_buf": 1}
    monkeypatch.setattr(Pattern, "pattern", "diagonal")
    amr = advection(inputs | {"geometry.is_periodic": (periodic,) * 2}, Pattern)
    monkeypatch.setattr(Pattern, "pattern", "ring")
    amr._hierarchy.regrid(1)
    check_grids(amr)
    geometry = amr.levels[1].geometry
    tags = PATTERNS["ring"](*np.meshgrid(*geometry.centers(), indexing="ij"), geometry.dx[0])
    held = coverage(amr.levels[1].boxes, tags.shape) > 0
    allowed = tags & ~dilated(~held, margin, geometry.periodic)
    assert 0 < allowed.sum() < (tags & held).sum()
    assert coverage(amr.levels[2].boxes.coarsen(2), tags.shape)[allowed].all()


@pytest.mark.parametrize(
    "inputs",
    [
        {"amr.n_cell": (100, 36), "amr.max_level": 0},
        {"amr.n_cell": (100, 36), "amr.max_level": 1, "amr.max_grid_size": 12},
        {"amr.n_cell": (37, 23), "amr.max_level": 0, "amr.max_grid_size": 12},
        {"amr.n_cell": (37, 23), "amr.max_level": 1, "amr.max_grid_size": 12},
        {"amr.n_cell": (37, 23), "amr.max_level": 2},
        {
            "amr.n_cell": (7, 5),
            "amr.max_level": 0,
            "amr.max_grid_size": 1,
            "amr.blocking_factor": 1,
        },
        {"amr.n_cell": (48, 48), "amr.ref_ratio": 3, "amr.max_grid_size": 32, "amr.max_level": 1},
        {"amr.n_cell": (13, 9, 11), "amr.max_level": 1},
        {"amr.n_cell": (37,)},
    ],
)
def test_any_domain_size_works(inputs):
    amr = advection(inputs | {"max_step": 6})
    before = amr.integral("u")
    amr.run(check_grids)
    assert amr.finest_level == amr.inputs["amr.max_level"]
    assert amr.integral("u") == pytest.approx(before, rel=1e-13, abs=0)


def test_a_box_size_below_the_block_is_refused_with_remedies():
    with pytest.raises(bx.InputError, match="amr.max_grid_size: 1 along x .* Raise it to 8"):
        advection({"amr.max_grid_size": 1})


@pytest.mark.parametrize("ratio", [0, 1, 2.5])
def test_an_impossible_ratio_is_refused_by_name(ratio):
    with pytest.raises(bx.InputError, match="amr.ref_ratio"):
        advection({"amr.ref_ratio": ratio})


@pytest.mark.parametrize("depth", [12, 30])
def test_deep_hierarchies_do_not_overflow(depth):
    class Untagged(Advection):
        def tag_cells(self, patch):
            return None

    inputs = {"amr.n_cell": (32, 32), "amr.max_level": depth, "amr.subcycling_mode": "none"}
    amr = advection(inputs | regions(((0.8, 0.8), (0.8, 0.8))), Untagged)
    before = amr.integral("u")
    amr.step()
    assert amr.levels[depth].geometry.domain.shape[0] == 32 * 2**depth
    assert amr.integral("u") == pytest.approx(before, rel=1e-13, abs=0)


class Random(Advection):
    values = np.random.default_rng(0).random((16, 16)) + 0.5

    def init_data(self, patch):
        patch["u"] = repeated(self.values, 2**self.level)[patch.box.slices()]

    def tag_cells(self, patch):
        return None

    @bx.derived
    def negated(self, patch):
        return -patch["u"]


def largest_jump(u):
    return np.max([abs(np.roll(u, step, axis) - u) for step in (-1, 1) for axis in (0, 1)], axis=0)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"value_greater": 1.3}, lambda u: u >= 1.3),
        ({"value_less": -1.3, "field_name": "negated"}, lambda u: u >= 1.3),
        ({"gradient": 0.8}, lambda u: largest_jump(u) >= 0.8),
        ({"relative_gradient": 1.0}, lambda u: largest_jump(u) >= u),
        ({"value_greater": 1.3 / 256, "volume_weighting": 1}, lambda u: u >= 1.3),
        (
            {"value_less": 0.7, "in_box_lo": (0, 0), "in_box_hi": (1, 0.5)},
            lambda u: (u <= 0.7) & (np.arange(16) < 8),
        ),
        ({"value_less": 9, "start_time": 1}, lambda u: u < 0),
        ({"value_less": 9, "max_level": 0}, lambda u: u < 0),
    ],
)
def test_refinement_indicators_tag_exactly_their_cells(rule, expected):
    inputs = {"n_cell": (16, 16), "max_level": 1, "blocking_factor": 2, "n_error_buf": 0}
    inputs |= {"grid_eff": 1, "refinement_indicators": "a", "refine.a": {"field_name": "u"} | rule}
    levels = advection({"amr": inputs}, Random).levels
    found = coverage(levels[1].boxes.coarsen(2) if levels[1:] else [], (16, 16))
    assert np.array_equal(found, expected(Random.values))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("periodic", [0, 1])
def test_levels_clustered_by_tiles_are_nested_and_cover_their_tags(pattern, periodic, monkeypatch):
    monkeypatch.setattr(grids, "MOST_UNTILED_BLOCKS", 0)
    monkeypatch.setitem(grids.TILE_SIDES, 2, 5)
    for margin, block in ((1, 8), (2, 4)):
        monkeypatch.setattr(Pattern, "pattern", pattern)
        inputs = {"amr.n_proper": margin, "amr.blocking_factor": block, "amr.n_cell": (30, 32)}
        inputs |= {"amr.max_level": 3, "geometry.is_periodic": (periodic,) * 2}
        amr = advection(inputs, Pattern)
        check_grids(amr)
        assert_tags_are_covered(amr)
        monkeypatch.setattr(Pattern, "pattern", "ring" if pattern != "ring" else "diagonal")
        for base in (1, 0):
            amr._hierarchy.regrid(base)
            check_grids(amr)
