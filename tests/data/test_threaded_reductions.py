import importlib
import math

import numpy as np
import pytest

import boxamr as bx
from boxamr._kernels.processor import instruction_sets
from boxamr.data import reductions

# The threads' shares end within boxes.
BOXES = [
    bx.Box((0, 0, 0), (40, 22, 30)),
    bx.Box((41, 0, 0), (56, 16, 16)),
    *(bx.Box((60, y, 0), (62, y + 1, 4)) for y in range(0, 10, 2)),
]


def random_data(threads, ghosts=1):
    boxes, random = bx.BoxArray(BOXES), np.random.default_rng(1)
    mapping = bx.DistributionMapping(boxes, comm=bx.world().with_threads(threads))
    data = bx.MultiFab(boxes, mapping, 2, ghosts, value=math.nan)
    for fab in data:
        shape = fab.valid.shape
        fab.valid[...] = random.normal(size=shape) * 10.0 ** random.integers(-9, 9, shape)
    return data


@pytest.mark.parametrize("threads", [1, 2, 3, 5])
def test_threads_count_every_point_once(threads):
    data = random_data(threads)
    values = np.concatenate([fab.valid[..., 1].ravel() for fab in data])
    assert data.sum(1) == math.fsum(values)
    assert data.norm(1, 1) == math.fsum(abs(values))
    assert (data.min(1), data.max(1)) == (values.min(), values.max())
    for corner in (0, -1):
        data = random_data(threads)
        data[0].valid[corner, corner, corner, 1] = math.nan
        assert np.isnan([data.sum(1), data.min(1), data.max(1)]).all()


@pytest.mark.parametrize("ghosts", [0, 1])
def test_arithmetic_in_place_reads_the_old_values(ghosts):
    data = random_data(2, ghosts)
    before = data[0].valid.copy()
    data -= data["component_0"]
    assert np.array_equal(data[0].valid, before - before[..., :1])


@pytest.mark.parametrize("name", instruction_sets())
@pytest.mark.parametrize("scale", [1e-320, 1e-255, 1.0, 1e280, 1e292])
@pytest.mark.parametrize("bits", [0, 34, 38])
def test_vectors_lose_no_bit_of_terms_that_far_apart(name, scale, bits, monkeypatch):
    build = importlib.import_module(f"boxamr._kernels.summing_{name}")
    monkeypatch.setattr(reductions, "summing", build)
    random = np.random.default_rng(bits)
    for signs in (1, random.choice([-1, 1], 1100)):
        values = signs * scale * random.uniform(1.9, 2, 1100)
        values[::97] *= 2.0**bits
        assert bx.exact_sum(values) == math.fsum(values)
        # Only what the rounded sum hid is left.
        values = np.append(values, -math.fsum(values))
        assert bx.exact_sum(values) == math.fsum(values)
    values[300] = math.inf
    assert bx.exact_sum(values) == math.inf
    values[300] = math.nan
    assert math.isnan(bx.exact_sum(values))
