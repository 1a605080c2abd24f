import itertools

import numpy as np
import pytest

import boxamr as bx


def row_of(count):
    return bx.BoxArray(bx.Box((0,), (count - 1,))).max_size(1)


def largest_load(weights, ranks):
    return bx.DistributionMapping(row_of(len(weights)), weights=weights, n_ranks=ranks).loads.max()


def test_swaps_improve_on_heaviest_first():
    assert largest_load([3, 3, 2, 2, 2], 2) == 6  # dealing alone gives 7


@pytest.mark.parametrize("seed", range(10))
def test_knapsack_is_near_the_optimum_found_by_brute_force(seed):
    weights = np.random.default_rng(seed).integers(1, 100, 8)
    choices = itertools.product(range(3), repeat=8)
    best = min(np.bincount(owners, weights).max() for owners in choices)
    assert best <= largest_load(weights, 3) <= 1.07 * best


def test_equal_boxes_get_the_same_map_every_time():
    maps = [bx.DistributionMapping(row_of(18), n_ranks=4) for _ in range(10)]
    assert len({tuple(mapping.owners) for mapping in maps}) == 1
    assert maps[0].efficiency == 18 / (4 * 5)


def test_weights_may_pass_32_bits():
    assert largest_load([2**40, 2**40 - 1, 1], 2) == 2**40


def test_ranks_may_own_nothing():
    assert sorted(bx.DistributionMapping(row_of(2), n_ranks=4).loads) == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "best"}, "unknown strategy"),
        ({"weights": [1, 2]}, "as many weights"),
        ({"weights": [1, np.nan, 1]}, "finite"),
        ({"n_ranks": 0}, "at least 1"),
        ({"owners": [0, 1, 0]}, "ranks from 0 to 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bx.DistributionMapping(row_of(3), **options)
