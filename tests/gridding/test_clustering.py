import numpy as np
import pytest

import boxamr as bx
from support.cells import coverage


@pytest.mark.parametrize("shape", [(200,), (40, 33), (14, 11, 17)])
@pytest.mark.parametrize("efficiency", [0.3, 0.7, 1.0])
def test_boxes_are_disjoint_efficient_and_cover_every_tag(shape, efficiency):
    random = np.random.default_rng(1)
    for _ in range(15):
        offsets = np.indices(shape).T - random.random(len(shape)) * shape
        shell = abs(np.linalg.norm(offsets, axis=-1).T - random.uniform(2, 12)) < 1.5
        tags = shell | (random.random(shape) < random.choice([0, 0.01, 0.3]))
        boxes = bx.cluster(tags, efficiency)
        count = coverage(boxes, shape)
        assert count.max() <= 1
        assert count[tags].all()
        assert all(tags[box.slices()].mean() >= efficiency for box in boxes)


@pytest.mark.parametrize(
    "expected",
    [
        [bx.Box((1, 2), (4, 6)), bx.Box((12, 9), (18, 17))],  # parted by holes
        [bx.Box((0, 0), (3, 19)), bx.Box((4, 0), (19, 2))],  # an L, cut at its inflection
    ],
)
def test_rectangles_are_recovered(expected):
    assert set(bx.cluster(coverage(expected, (20, 20)) > 0, 0.9)) == set(expected)


def test_no_tags_give_no_boxes():
    assert len(bx.cluster(np.zeros((4, 4), dtype=bool))) == 0


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="boolean"):
        bx.cluster(np.ones(3))
    with pytest.raises(ValueError, match="efficiency"):
        bx.cluster([True], 1.5)
