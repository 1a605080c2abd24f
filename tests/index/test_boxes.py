import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import boxamr as bx
from support.cells import cells_of, coverage, random_boxes


def boxes_of(dim, smallest=0):
    corners = st.tuples(*[st.integers(-6, 6)] * dim)
    shapes = st.tuples(*[st.integers(smallest, 6)] * dim)
    return st.builds(lambda lo, shape: bx.Box.from_shape(shape).shift(lo), corners, shapes)


dims = st.shared(st.integers(1, 3))
boxes = dims.flatmap(boxes_of)
full_boxes = dims.flatmap(lambda dim: boxes_of(dim, smallest=1))


@given(boxes, boxes)
def test_intersection_and_containment_agree_with_sets(a, b):
    assert a.size == len(cells_of(a))
    assert cells_of(a & b) == cells_of(a) & cells_of(b)
    assert (a in b) == (cells_of(a) <= cells_of(b))


@given(boxes, st.integers(1, 4))
def test_coarsening_gives_the_parents_and_undoes_refining(box, ratio):
    assert cells_of(box.coarsen(ratio)) == {tuple(i // ratio for i in c) for c in cells_of(box)}
    assert box.refine(ratio).size == box.size * ratio**box.dim
    assert cells_of(box.refine(ratio).coarsen(ratio)) == cells_of(box)


@given(full_boxes, st.integers(0, 3))
def test_growing_adds_the_cells_within_reach(box, cells):
    corner = tuple(i - cells for i in box.lo)
    assert min(cells_of(box.grow(cells))) == corner
    assert box.grow(cells).shape == tuple(n + 2 * cells for n in box.shape)
    assert box.grow(cells).grow(-cells) == box


@given(st.lists(full_boxes, min_size=1, max_size=30), boxes)
def test_queries_agree_with_looking_at_every_box(listed, query):
    array = bx.BoxArray(listed)
    union = set().union(*map(cells_of, listed))
    assert array.intersections(query) == [(n, b & query) for n, b in enumerate(listed) if b & query]
    rest = array.complement_in(query)
    assert set().union(*map(cells_of, rest)) == cells_of(query) - union
    assert rest.is_disjoint
    assert array.covers(query) == (cells_of(query) <= union)
    assert array.is_disjoint == (array.size == len(union))


@pytest.mark.parametrize("shape", [(37,), (37, 23), (9, 20, 11)])
@pytest.mark.parametrize(("longest", "block"), [(1, 1), (7, 1), (12, 4), (64, 8)])
def test_max_size_tiles_the_box(shape, longest, block):
    pieces = bx.BoxArray(bx.Box.from_shape(shape)).max_size(longest, block)
    assert (coverage(pieces, shape) == 1).all()
    assert all(max(box.shape) <= longest and not np.mod(box.lo, block).any() for box in pieces)


def test_many_boxes_are_searched_without_all_pairs():
    # All pairs would be 7e10 comparisons.
    tiles = bx.BoxArray(bx.Box.from_shape((512, 512, 512))).max_size(8)
    assert tiles.is_disjoint
    assert len(tiles.intersections(bx.Box((7, 7, 7), (8, 8, 8)))) == 8


def test_counts_have_64_bits():
    box = bx.Box.from_shape((2048,) * 3)
    assert box.size == bx.BoxArray(box).max_size(1024).size == 2**33
    with pytest.raises(ValueError, match="2\\*\\*60"):
        bx.BoxArray(box).refine(2**55)


def test_a_box_array_is_an_immutable_value():
    array = random_boxes(np.random.default_rng(0), (20, 20), 6)
    assert pickle.loads(pickle.dumps(array)) == array == bx.BoxArray(list(array))
    with pytest.raises(ValueError, match="read-only"):
        array.bounds[0] = 0


def test_geometry_places_cells_that_are_not_square():
    geometry = bx.Geometry(bx.Box((0, 0), (3, 1)), lo=(-1, 0), hi=(1, 4), periodic=(True, False))
    assert geometry.dx == (0.5, 2)
    x, y = geometry.centers(bx.Box((-1, -1), (0, 0)))
    assert (x.tolist(), y.tolist()) == ([0.75, -0.75], [-1, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bx.Box((0, 0), (1,)), "1, 2 or 3 indices"),
        (lambda: bx.Box((0.5,), (1,)), "must be an integer"),
        (lambda: bx.Box((0,), (1,)).refine(0), "at least 1"),
        (lambda: bx.Box((0,), (1,)) & bx.Box((0, 0), (1, 1)), "dimension"),
        (lambda: bx.BoxArray([bx.Box((3,), (1,))]), "is empty"),
        (lambda: bx.BoxArray([]), "needs its dimension"),
        (lambda: bx.Geometry(bx.Box((0,), (1,)), lo=1, hi=1), "must lie above"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_size_with_ghost_cells_needs_no_growing(dim):
    boxes = random_boxes(np.random.default_rng(dim), (30,) * dim, 7)
    assert [boxes.grown_size(n) for n in range(4)] == [boxes.grow(n).size for n in range(4)]


def test_many_boxes_give_the_same_overlaps_before_and_after_their_tree_is_sorted():
    corners = bx.BoxArray(bx.Box((0, 0), (79, 79))).max_size(2).bounds
    boxes = bx.BoxArray.from_bounds(np.random.default_rng(0).permutation(corners), 2)
    queries = boxes.grow(1).bounds
    before = boxes.index.overlaps(queries[:3])
    assert len(boxes.index.overlaps(queries).box) == (3 * 40 - 2) ** 2
    assert all(map(np.array_equal, before, boxes.index.overlaps(queries[:3])))
