import math

import numpy as np
import pytest

import boxamr as bx
from boxamr.data.layout import Layout
from support.cells import random_boxes
from support.ranks import on_ranks


class OneOfMany(bx.Communicator):
    rank, size = 3, 16


@pytest.mark.parametrize("stride", [1, 7, 64])
def test_a_rank_finds_its_boxes_among_those_of_others(stride):
    random = np.random.default_rng(stride)
    boxes = random_boxes(random, (60, 50), 3)
    owners = np.where(np.arange(len(boxes)) % stride, 0, 3)
    layout = Layout(boxes.bounds, owners, 2, 2, OneOfMany())
    buffer = np.arange(3.0 * layout.points)
    arrays = [layout.array(buffer, number, 3) for number in range(0, len(boxes), stride)]
    assert [each.shape[:2] for each in arrays] == [box.grow(2).shape for box in boxes][::stride]
    assert np.array_equal(np.concatenate([each.ravel("F") for each in arrays]), buffer)


@pytest.mark.parametrize("ratio", [2, 3, 4, 6])
def test_alignment_is_that_of_every_face(ratio):
    boxes = random_boxes(np.random.default_rng(0), (9, 7), 2).shift(-4).refine(ratio)
    aligned = [cells for cells in range(1, 9) if boxes.is_aligned(cells)]
    assert aligned == [cells for cells in range(1, 9) if ratio % cells == 0]
    assert not boxes.shift((0, 1)).is_aligned(ratio)


PAIRS = [(1.5, -2.0), (-1e-320, -3.0), (0.0, -0.0), (-math.inf, math.inf), (1.0, -math.nan)]


def extremes():
    comm = bx.world()
    return [repr((comm.min(pair[comm.rank]), comm.max(pair[comm.rank]))) for pair in PAIRS]


def test_ranks_agree_on_extremes_of_any_sign():
    expected = ["(-2.0, 1.5)", "(-3.0, -1e-320)", "(-0.0, 0.0)", "(-inf, inf)", "(nan, nan)"]
    assert on_ranks(2, extremes) == [expected] * 2
