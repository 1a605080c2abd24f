import itertools
import time

import numpy as np
import pytest

import boxamr as bx
from boxamr._kernels.chains import cut_chain
from boxamr.balance import STRATEGIES
from support.cells import random_boxes
from support.problems import Advection, advection, bubble, fingerprint
from support.ranks import on_ranks

BOXES = random_boxes(np.random.default_rng(0), (96, 96, 96), 16)


def contacts(mapping):
    found = BOXES.index.overlaps(BOXES.grow(1).bounds)
    return (mapping.owners[found.query] != mapping.owners[found.box]).sum()


@pytest.mark.parametrize("strategy", ["hilbert", "morton", "peano", "graph"])
def test_curves_and_graphs_balance_well_and_keep_neighbours_together(strategy):
    mapping, knapsack = (
        bx.DistributionMapping(BOXES, s, n_ranks=12) for s in (strategy, "knapsack")
    )
    assert mapping.efficiency > 0.93
    assert contacts(mapping) < 0.5 * contacts(knapsack)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("count", [0, 1, 3, 40])
def test_few_boxes_and_no_weight_are_no_trouble(strategy, count):
    boxes = bx.BoxArray([bx.Box((3 * n, 0), (3 * n + 1, 1)) for n in range(count)], dim=2)
    assert bx.DistributionMapping(boxes, strategy, n_ranks=5).loads.max() <= 4 * (count // 5 + 1)
    assert len(bx.DistributionMapping(boxes, strategy, n_ranks=5, weights=[0] * count)) == count


@pytest.mark.parametrize("seed", range(10))
def test_a_chain_is_cut_as_well_as_brute_force_can(seed):
    weights = np.random.default_rng(seed).integers(0, 50, 10).astype(float)
    best = min(
        max(map(sum, np.split(weights, cuts))) for cuts in itertools.combinations(range(10), 3)
    )
    owners = cut_chain(weights, 4)
    assert (np.diff(owners) >= 0).all()
    assert np.bincount(owners, weights).max() == best


def test_boxes_stay_with_their_data_until_the_balance_suffers():
    old = bx.DistributionMapping(BOXES, "hilbert", n_ranks=8)
    fresh = bx.DistributionMapping(BOXES, "knapsack", n_ranks=8)
    assert np.array_equal(fresh.following(BOXES, old, 0.1).owners, old.owners)
    assert fresh.following(BOXES, old, 0).efficiency == pytest.approx(fresh.efficiency)


def test_a_new_balance_takes_the_ranks_that_hold_its_data():
    fresh = bx.DistributionMapping(BOXES, "hilbert", n_ranks=8)
    lopsided = np.where(np.arange(len(BOXES)) % 4, (fresh.owners + 3) % 8, 0)
    old = bx.DistributionMapping(BOXES, n_ranks=8, owners=lopsided)
    assert np.array_equal(fresh.following(BOXES, old).owners, (fresh.owners + 3) % 8)


def finish_bubbles(variations):
    runs = [bubble({"max_step": 12} | changes) for changes in variations]
    return [(amr.run()["integrals"], fingerprint(amr)) for amr in runs]


def test_no_way_of_balancing_changes_the_bits():
    variations = [{"amr.balance": name} for name in STRATEGIES]
    variations.append({"amr.balance_by": "time", "amr.balance_int": 1, "amr.balance_threshold": 0})
    assert on_ranks(3, finish_bubbles, variations) == [finish_bubbles([{}]) * len(variations)] * 3


class Lopsided(Advection):
    """The boxes of the first row become a hundred times dearer at step 3."""

    def estimate_work(self, boxes):
        return [100 if box.lo[1] == 0 and self.steps >= 3 else 1 for box in boxes]

    def advance(self, time_, dt):
        super().advance(time_, dt)
        for patch in self.patches():
            time.sleep(0.03 * (patch.box.lo[1] == 0))


class ByHand(Advection):
    def assign_ranks(self, boxes, weights, n_ranks):
        return [n_ranks - 1] * len(boxes)


def owners_of_the_first_row():
    inputs = {"amr.max_level": 0, "amr.balance": "hilbert", "amr.balance_int": 3, "max_step": 4}
    inputs |= {"amr.n_cell": (32, 128)}
    owners = []
    for level_class, basis in ((Lopsided, "work"), (Lopsided, "time"), (ByHand, "work")):
        amr = advection(inputs | {"amr.balance_by": basis}, level_class)
        before = set(amr.levels[0].mapping.owners[:2].tolist())
        amr.run()
        owners.append((before, set(amr.levels[0].mapping.owners[:2].tolist())))
    return owners


def test_weights_come_from_a_hook_or_from_the_clock_and_ranks_from_a_function():
    assert on_ranks(2, owners_of_the_first_row)[0] == [({0}, {0, 1}), ({0}, {0, 1}), ({1}, {1})]
