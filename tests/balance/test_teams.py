import numpy as np
import pytest

import boxamr as bx
from boxamr.balance import teams
from boxamr.balance.mapping import holders_of
from boxamr.gridding.cutting import cut
from boxamr.index import bounds
from support.cells import random_boxes

BOXES = random_boxes(np.random.default_rng(0), (96, 96, 96), 16)
CELLS = bounds.volumes(BOXES.bounds)


def dealt(boxes, weights, n_ranks, former=None, threshold=0.03):
    """With one process in the place of all leaders."""
    dealer = teams.Teams(boxes, np.asarray(weights, dtype=float), n_ranks, former)
    choices = [dealer.choices(team) for team in range(len(dealer.leaders))]
    owners = dealer.settle(np.concatenate(choices), threshold)
    if len(choices) == 1:
        assert np.array_equal(dealer.owners(bx.Communicator(), threshold), owners)
    return bx.DistributionMapping(boxes, weights=weights, n_ranks=n_ranks, owners=owners)


def contacts(mapping):
    found = BOXES.index.overlaps(BOXES.grow(1).bounds)
    return (mapping.owners[found.query] != mapping.owners[found.box]).sum()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("n_ranks", [2, 3, 7, 32])
def test_a_team_is_as_even_as_the_knapsack(dim, n_ranks):
    random = np.random.default_rng(dim)
    for longest in (6, 12, 24, 48):
        boxes = random_boxes(random, (48,) * dim, longest)
        for weights in (bounds.volumes(boxes.bounds), random.pareto(1, len(boxes))):
            best = bx.DistributionMapping(boxes, weights=weights, n_ranks=n_ranks).loads.max()
            assert dealt(boxes, weights, n_ranks).loads.max() <= 1.0101 * best


@pytest.mark.parametrize("n_ranks", [2, 5, 12])
@pytest.mark.parametrize("team_size", [4, 32])
def test_neighbours_share_a_rank(n_ranks, team_size, monkeypatch):
    monkeypatch.setattr(teams, "TEAM_SIZE", team_size)
    mapping = dealt(BOXES, CELLS, n_ranks)
    assert mapping.efficiency > 0.98
    assert contacts(mapping) < 0.5 * contacts(bx.DistributionMapping(BOXES, n_ranks=n_ranks))


@pytest.mark.parametrize("n_ranks", [5, 70])
@pytest.mark.parametrize("count", [0, 1, 3, 70, 140])
def test_few_boxes_and_no_weight_are_no_trouble(count, n_ranks):
    boxes = bx.BoxArray([bx.Box((3 * n, 0), (3 * n + 1, 1)) for n in range(count)], dim=2)
    assert dealt(boxes, [1] * count, n_ranks).loads.max() == -(-count // n_ranks)
    assert len(dealt(boxes, [0] * count, n_ranks)) == count


@pytest.mark.parametrize("n_ranks", [8, 40])
def test_boxes_stay_with_their_data_until_the_balance_suffers(n_ranks):
    old = bx.DistributionMapping(BOXES, "round_robin", n_ranks=n_ranks)
    assert np.array_equal(dealt(BOXES, CELLS, n_ranks, (BOXES, old), 9).owners, old.owners)
    assert dealt(BOXES, CELLS, n_ranks, (BOXES, old), 0).efficiency > 0.97 > old.efficiency


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_new_cut_lies_near_the_old_one(axis):
    boxes = bx.BoxArray(bx.Box.from_shape([64] * 3)).max_size(8)
    lo = boxes.bounds[:, 0, axis]
    old = bx.DistributionMapping(boxes, n_ranks=2, owners=(lo >= 24).astype(int))
    assert np.array_equal(dealt(boxes, old.weights, 2, (boxes, old)).owners, lo >= 32)


def test_a_box_is_held_by_the_rank_with_most_of_its_cells():
    random = np.random.default_rng(1)
    old = bx.DistributionMapping(BOXES, n_ranks=3, owners=random.integers(0, 3, len(BOXES)))
    ranks = np.full((120, 96, 96), 3)
    for box, rank in zip(BOXES, old.owners, strict=True):
        ranks[box.slices()] = rank
    new = random_boxes(random, ranks.shape, 20)
    for box, holder in zip(new, holders_of(new.bounds, BOXES, old), strict=True):
        counts = np.bincount(ranks[box.slices()].ravel(), minlength=4)[:3]
        assert counts[holder] == counts.max() and (holder >= 0) == counts.any()


@pytest.mark.parametrize(
    ("shape", "n_ranks", "count"),
    [((40, 32, 32), 1, 2), ((40, 32, 32), 2, 4), ((64, 32, 32), 2, 2), ((96, 32), 2, 6)],
)
def test_few_boxes_are_cut_further_only_if_they_are_uneven(shape, n_ranks, count):
    dim, region = len(shape), bounds.of_boxes([bx.Box.from_shape(shape)])
    longest, block = (bounds.vector([cells] * dim, unused=1) for cells in (32, 8))
    boxes = bx.BoxArray.from_bounds(cut(region, longest, block, dim, n_ranks), dim)
    assert (len(boxes), boxes.size) == (count, np.prod(shape))
    assert dealt(boxes, bounds.volumes(boxes.bounds), n_ranks).efficiency == 1
