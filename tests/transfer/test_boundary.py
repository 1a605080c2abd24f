import itertools

import numpy as np
import pytest

import boxamr as bx
from support.cells import scattered

KINDS = ("periodic", "slip_wall", "outflow")
MODES = {"periodic": "wrap", "slip_wall": "symmetric", "outflow": "edge"}


def padded(values, kinds, ghosts):
    """Component n is the velocity along axis n."""
    for axis, kind in enumerate(kinds):
        cells = values.shape[axis]
        values = np.pad(
            values, [(ghosts * (n == axis),) * 2 for n in range(values.ndim)], MODES[kind]
        )
        if kind == "slip_wall":
            is_mirrored = np.arange(-ghosts, cells + ghosts) // cells % 2 == 1
            np.moveaxis(values, axis, 0)[is_mirrored, ..., axis] *= -1
    return values


@pytest.mark.parametrize("shape", [(16, 16), (8, 8, 8), (32, 2), (32, 1)])
@pytest.mark.parametrize("ghosts", [1, 2, 4, 5])
def test_all_ghost_cells_equal_a_padded_global_array(shape, ghosts):
    dim, domain = len(shape), bx.Box.from_shape(shape)
    values = np.random.default_rng(0).random((*shape, dim + 1))
    for kinds in itertools.product(KINDS, repeat=dim):
        geometry = bx.Geometry(domain, periodic=[kind == "periodic" for kind in kinds])
        sides = bx.BoundaryConditions(
            geometry, kinds, kinds, components=dim + 1, vectors=[range(dim)]
        )
        data = scattered(bx.BoxArray(domain).max_size(4), values, ghosts)
        data.fill_boundary(geometry)
        sides.apply(data)
        expected = padded(values, kinds, ghosts)
        for fab in data:
            assert np.array_equal(fab.array, expected[fab.grown_box.shift(ghosts).slices()])


def filled_line(**conditions):
    domain = bx.Box((0,), (2,))
    data = scattered(bx.BoxArray(domain), np.array([[1.0, 4], [2, 5], [3, 6]]), 2)
    bx.BoundaryConditions(bx.Geometry(domain), components=2, **conditions).apply(data, 7.0)
    return data[0].array.T.tolist()


def test_inflow_takes_constants_and_a_no_slip_wall_reverses_every_component():
    found = filled_line(lo="inflow", hi="no_slip_wall", inflow={(0, 0): (8, 9)}, vectors=[[0, 1]])
    assert found == [[8, 8, 1, 2, 3, -3, -2], [9, 9, 4, 5, 6, -6, -5]]


def test_a_hook_gets_the_cells_outside_and_the_time():
    def hook(fab, axis, side, time):
        if side == 1:
            fab.valid[:, 0] = time * np.arange(fab.box.lo[0], fab.box.hi[0] + 1)

    assert filled_line(lo="symmetry", hi=2, hook=hook)[0] == [2, 1, 1, 2, 3, 21, 28]


@pytest.mark.parametrize(
    ("side", "message"),
    [("inflow", "nothing gives its values"), ("periodic", "not periodic"), (9, "unknown boundary")],
)
def test_impossible_sides_are_refused(side, message):
    with pytest.raises(ValueError, match=message):
        filled_line(lo=side)
