import numpy as np
import pytest

import boxamr as bx
from support.cells import coverage, random_boxes, repeated, scattered
from support.ranks import on_ranks


def linear(geometry, box):
    centers = np.meshgrid(*geometry.centers(box), indexing="ij")
    return (1 + sum((2 + n) * x for n, x in enumerate(centers)))[..., None]


def linear_levels(geometry, ratios, regions):
    """The finest StateData of a hierarchy that holds a linear field, with exact boundary data."""
    state = None
    for ratio, region in zip([1, *ratios], [geometry.domain, *regions], strict=True):
        geometry = geometry.refine(ratio)

        def exact(fab, axis, side, time, geometry=geometry):
            fab.valid[...] = linear(geometry, fab.box)

        data = scattered(bx.BoxArray(region).max_size(8), linear(geometry, geometry.domain))
        state = bx.StateData(data, 0.0, bx.BoundaryConditions(geometry, hook=exact), state)
    return state


def assert_ghosts_are_linear(state, ghosts):
    target = state.new.like(ghosts=ghosts, value=np.nan)
    state.fill(target, 0.0)
    for fab in target:
        np.testing.assert_allclose(fab.array, linear(state.geometry, fab.grown_box), 1e-14, 1e-14)


@pytest.mark.parametrize("ghosts", range(1, 9))
def test_ghosts_past_the_nesting_come_from_level_0(ghosts):
    regions = [bx.Box((16, 16), (39, 39)), bx.Box((34, 34), (77, 77))]
    state = linear_levels(bx.Geometry(bx.Box((0, 0), (31, 31))), [2, 2], regions)
    assert_ghosts_are_linear(state, ghosts)


@pytest.mark.parametrize("gap", [0, 2, 4, 6])
def test_interpolation_is_exact_beside_a_boundary(gap):
    geometry = bx.Geometry(bx.Box((0, 0), (31, 31)))
    assert_ghosts_are_linear(linear_levels(geometry, [2], [bx.Box((gap, gap), (23, 15))]), 3)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("ratios", [[3], [4], [2, 4], [4, 2]])
def test_interpolation_is_exact_for_any_ratio_and_cell_shape(dim, ratios):
    geometry = bx.Geometry(bx.Box.from_shape([8] * dim), hi=(1, 3, 0.5)[:dim])
    first = bx.Box([2] * dim, [5] * dim).refine(ratios[0])
    regions = [first, first.grow(-1).refine(ratios[-1])][: len(ratios)]
    assert_ghosts_are_linear(linear_levels(geometry, ratios, regions), 2)


def check_rough_data(seed):
    """A fill equals fine data laid over a fill of the whole level, which must itself be sound."""
    random, dim, ratio = np.random.default_rng(seed), 1 + seed % 3, 2 + seed // 3 % 3
    shape = tuple(random.integers(2, 7, dim).tolist())
    geometry = bx.Geometry(bx.Box.from_shape(shape), periodic=True)
    values, fine_geometry = random.random((*shape, 1)), geometry.refine(ratio)
    coarse_data = scattered(random_boxes(random, shape, 3), values)
    coarse = bx.StateData(coarse_data, 0.0, bx.BoundaryConditions(geometry))
    sides = bx.BoundaryConditions(fine_geometry)
    whole = bx.StateData(bx.MultiFab(bx.BoxArray(fine_geometry.domain)), 0.0, sides, coarse)
    whole.inherit(None)
    smooth = whole.new.gather()[..., 0]

    children = smooth.reshape([n for cells in shape for n in (cells, ratio)])
    np.testing.assert_allclose(
        children.mean(axis=tuple(range(1, 2 * dim, 2))), values[..., 0], 1e-13
    )
    around = np.lib.stride_tricks.sliding_window_view(np.pad(values[..., 0], 1, "wrap"), [3] * dim)
    around = around.reshape(*shape, -1)
    assert (smooth <= repeated(around.max(axis=-1), ratio) + 1e-15).all()
    assert (smooth >= repeated(around.min(axis=-1), ratio) - 1e-15).all()

    boxes, own = random_boxes(random, shape, 2, keep=0.5).refine(ratio), random.random(smooth.shape)
    ghosts = int(random.integers(1, 7))
    fine = bx.StateData(scattered(boxes, own[..., None], ghosts), 0.0, sides, coarse)
    fine.fill_ghosts(fine.new, 0.0)
    expected = np.pad(np.where(coverage(boxes, smooth.shape), own, smooth), ghosts, "wrap")
    for fab in fine.new:
        assert np.array_equal(fab.array[..., 0], expected[fab.grown_box.shift(ghosts).slices()])

    bx.average_down(fine.new, coarse_data, ratio)
    means = own.reshape(children.shape).mean(axis=tuple(range(1, 2 * dim, 2)))
    expected = np.where(coverage(boxes.coarsen(ratio), shape), means, values[..., 0])
    np.testing.assert_allclose(coarse_data.gather()[..., 0], expected, 1e-14)


def check_many_seeds():
    for seed in range(36):
        check_rough_data(seed)
    return True


def test_rough_data_is_conserved_and_gets_no_new_extremes():
    assert check_many_seeds()
    assert all(on_ranks(3, check_many_seeds))


def test_coarse_values_are_linear_in_time():
    fine = linear_levels(bx.Geometry(bx.Box((0,), (15,))), [2], [bx.Box((8,), (15,))])
    fine.coarser.begin_step(2.0)
    fine.coarser.new.buffer[:] += 8
    target = fine.new.like(ghosts=2, value=np.nan)
    fine.fill_ghosts(target, 0.5)
    np.testing.assert_allclose(target[0].array[:2], linear(fine.geometry, bx.Box((6,), (7,))) + 2)
    with pytest.raises(ValueError, match="no data at time 3"):
        fine.fill_ghosts(target, 3.0)
