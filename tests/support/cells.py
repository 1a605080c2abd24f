"""Boxes as plain masks and sets, to check the real algorithms against."""

import itertools
import math

import numpy as np

import boxamr as bx


def cells_of(box):
    return set(itertools.product(*map(range, box.lo, np.add(box.hi, 1).tolist())))


def coverage(boxes, shape):
    """How many boxes hold each cell."""
    count = np.zeros(shape, dtype=int)
    for box in boxes:
        count[box.slices(bx.Box.from_shape(shape))] += 1
    return count


def dilated(mask, cells, periodic):
    for axis, wraps in enumerate(periodic):
        width = [(cells * (n == axis),) * 2 for n in range(mask.ndim)]
        padded = np.pad(mask, width, "wrap" if wraps else "constant")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * cells + 1, axis)
        mask = windows.any(axis=-1)
    return mask


def repeated(values, ratio):
    return np.kron(values, np.ones((ratio,) * values.ndim, dtype=values.dtype))


def random_boxes(random, shape, longest, keep=1.0):
    """Disjoint boxes of uneven sizes, which cover about that fraction of the domain."""
    pending, done = [bx.Box.from_shape(shape)], []
    while pending:
        box = pending.pop()
        axis = int(np.argmax(box.shape))
        if box.shape[axis] <= longest:
            done.append(box)
            continue
        lo, hi = list(box.lo), list(box.hi)
        hi[axis] = int(random.integers(box.lo[axis], box.hi[axis]))
        lo[axis] = hi[axis] + 1
        pending += [bx.Box(box.lo, hi), bx.Box(lo, box.hi)]
    return bx.BoxArray([box for box in done if random.random() < keep] or done[:1])


def scattered(boxes, values, ghosts=0, mapping=None):
    """A MultiFab of values[i, j, k, component], with NaN in its ghost cells."""
    data = bx.MultiFab(boxes, mapping, values.shape[-1], ghosts, value=np.nan)
    for fab in data:
        fab.valid[...] = values[fab.box.slices()]
    return data


def check_grids(amr):
    """Boxes are disjoint, inside the domain, of whole blocks, short enough and properly nested."""
    inputs, coarse = amr.inputs, None
    for level in amr.levels:
        shape, periodic = level.geometry.domain.shape, level.geometry.periodic
        count = coverage(level.boxes, shape)
        assert count.max() == 1
        ratio = inputs.at_level("amr.ref_ratio", level.level - 1) if level.level else 1
        block = math.lcm(inputs.at_level("amr.blocking_factor", level.level), ratio)
        for box in level.boxes:
            assert max(box.shape) <= inputs.at_level("amr.max_grid_size", level.level)
            for lo, hi, cells in zip(box.lo, box.hi, shape, strict=True):
                assert lo % block == 0
                assert (hi + 1) % block == 0 or hi + 1 == cells
        if coarse is None:
            assert count.all()
        else:
            forbidden = dilated(~coarse, inputs["amr.n_proper"], periodic)
            assert not count[repeated(forbidden, ratio)].any()
        coarse = count > 0
