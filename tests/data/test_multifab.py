"""Each check_ function runs serially, and again under mpirun."""

import math

import numpy as np
import pytest

import boxamr as bx
from support.cells import coverage, random_boxes, scattered
from support.ranks import on_ranks


def random_case(seed):
    random = np.random.default_rng(seed)
    dim = 1 + seed % 3
    shape = tuple(random.integers(1, (30, 14, 8)[dim - 1], dim).tolist())
    geometry = bx.Geometry(bx.Box.from_shape(shape), periodic=(random.random(dim) < 0.6).tolist())
    boxes = random_boxes(random, shape, 4, keep=0.8)
    return random, geometry, boxes, random.normal(size=(*shape, 2))


def padded(values, boxes, geometry, ghosts):
    """The data with its periodic images, and NaN wherever no box lies."""
    values = np.where(coverage(boxes, geometry.domain.shape)[..., None], values, np.nan)
    for axis, wraps in enumerate(geometry.periodic):
        width = [(ghosts * (n == axis),) * 2 for n in range(values.ndim)]
        values = (
            np.pad(values, width, "wrap")
            if wraps
            else np.pad(values, width, constant_values=np.nan)
        )
    return values


def check_ghost_exchange(seed):
    random, geometry, boxes, values = random_case(seed)
    ghosts = int(random.integers(1, 6))
    data = scattered(boxes, values, ghosts)
    data.fill_boundary(geometry)
    expected = padded(values, boxes, geometry, ghosts)
    for fab in data:
        np.testing.assert_array_equal(fab.array, expected[fab.grown_box.shift(ghosts).slices()])


def check_parallel_copy(seed):
    random, geometry, boxes, values = random_case(seed)
    others = random_boxes(random, geometry.domain.shape, 6)
    target = bx.MultiFab(others, bx.DistributionMapping(others, "round_robin"), 2, 2, value=np.nan)
    single = target.like(3, value=np.nan)
    target.copy_from(scattered(boxes, values, 1), geometry, ghosts=2)
    single.copy_from(scattered(boxes, values), geometry, ghosts=2, source_component=1, component=2)
    expected = padded(values, boxes, geometry, 2)
    for fab, other in zip(target, single, strict=True):
        np.testing.assert_array_equal(fab.array, expected[fab.grown_box.shift(2).slices()])
        np.testing.assert_array_equal(other.array[..., 2], fab.array[..., 1])
        assert np.isnan(other.array[..., :2]).all()


def check_reductions(seed):
    random, geometry, boxes, values = random_case(seed)
    values *= 10.0 ** random.integers(-30, 30, values.shape)
    data = scattered(boxes, values, 1)
    held = values[coverage(boxes, geometry.domain.shape) > 0]
    assert data.sum(1) == math.fsum(held[:, 1])
    assert (data.min(), data.max(0)) == (held.min(), held[:, 0].max())
    assert data.norm(1) == math.fsum(abs(held).flat)
    assert data.norm(2) == math.sqrt(math.fsum((held**2).flat))
    assert data.norm(math.inf) == abs(held).max()
    assert data.checksum() == scattered(boxes.max_size(2), values).checksum()
    assert data.checksum() != scattered(boxes, np.nextafter(values, np.inf)).checksum()
    np.testing.assert_array_equal(data.gather(geometry.domain), padded(values, boxes, geometry, 0))


CHECKS = (check_ghost_exchange, check_parallel_copy, check_reductions)


@pytest.mark.parametrize("check", CHECKS)
def test_against_one_global_array(check):
    for seed in range(60):
        check(seed)


def run_checks():
    for check in CHECKS:
        for seed in range(30):
            check(seed)
    data = bx.MultiFab(bx.BoxArray(bx.Box((0,), (7,))))
    try:
        return data[0].box.size
    except LookupError as error:
        return str(error)


@pytest.mark.parametrize("ranks", [2, 5])
def test_against_one_global_array_in_parallel(ranks):
    owner, *others = on_ranks(ranks, run_checks)
    assert owner == 8
    assert all("box 0 belongs to rank 0" in message for message in others)


def message_peers():
    comm, peers = bx.world(), []
    start = comm.start_exchange
    comm.start_exchange = lambda out, back: peers.append([r for r, _ in out]) or start(out, back)
    domain = bx.Box.from_shape((32, 32))
    bx.MultiFab(bx.BoxArray(domain).max_size(4), None, 3, 2).fill_boundary()
    return peers


def test_an_exchange_sends_one_message_to_each_peer():
    assert on_ranks(3, message_peers) == [[[1, 2]], [[0, 2]], [[0, 1]]]


def test_fabs_are_fortran_views_of_one_buffer():
    data = bx.MultiFab(bx.BoxArray(bx.Box((0, 0), (7, 3))).max_size(4), None, ["a", "b"], 1)
    data[1].valid[..., 1] = 2
    assert data[1].array.flags.f_contiguous
    assert data.buffer.sum() == data.sum("b") == 32


@pytest.mark.parametrize(("centering", "points"), [("x_face", 9 * 6), ("node", 9 * 7)])
def test_shared_points_count_once(centering, points):
    boxes = bx.BoxArray(bx.Box((0, 0), (7, 5))).max_size(3)
    assert bx.MultiFab(boxes, centering=centering, value=1).sum() == points


def test_reductions_do_not_hide_a_nan():
    data = bx.MultiFab(bx.BoxArray(bx.Box((0,), (7,))).max_size(2))
    data[2].valid[1] = np.nan
    assert np.isnan([data.sum(), data.min(), data.max(), data.norm(math.inf)]).all()
