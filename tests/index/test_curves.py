import numpy as np
import pytest

from boxamr.index import curves


def grid(side, dim):
    return np.indices([side] * dim).reshape(dim, -1).T


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("name", curves.CURVES)
def test_a_curve_visits_each_cell_once_and_fills_one_parent_after_another(name, dim):
    place_of, base = curves.CURVES[name]
    cells = grid(base**3, dim)
    places = place_of(cells, 3)
    assert sorted(places) == list(range(len(cells)))
    assert np.array_equal(places // base**dim, place_of(cells // base, 2))
    steps = abs(np.diff(cells[np.argsort(places)], axis=0)).sum(axis=1)
    assert (steps == 1).all() == (name != "morton" or dim == 1)


def test_known_places():
    assert (curves.hilbert([[6, 4]], 3)[0], curves.morton([[6, 4]], 3)[0]) == (46, 56)


@pytest.mark.parametrize(("cells", "depth"), [([[8, 0]], 3), ([[0, 0, 0]], 21), ([[0.5]], 1)])
def test_cells_off_the_grid_are_refused(cells, depth):
    with pytest.raises(ValueError, match="indices run|at most 20|integer array"):
        curves.hilbert(cells, depth)
