import numpy as np
import pytest

import boxamr as bx
from boxamr.amr.richardson import local_error
from support.cells import check_grids
from support.problems import Advection, advection, bubble, fingerprint, regions
from support.ranks import on_ranks


class Sine(Advection):
    order = 1

    def init_data(self, patch):
        patch["u"] = np.sin(2 * np.pi * patch.centers[0])

    def tag_cells(self, patch):
        return None


def test_the_estimate_is_the_true_error_of_one_step_up_to_the_levels_edge():
    inputs = {"amr.n_cell": (128,), "amr.max_level": 1} | regions(((0.125,), (0.375,)))
    amr = advection(inputs, Sine)
    for level in amr.levels:
        dx, x = level.geometry.dx[0], level.geometry.centers(level.boxes.bounding_box)[0]
        # Upwinding adds the diffusion dx (1 - C) / 2, for a time C dx.
        expected = 0.7 * 0.3 / 2 * (2 * np.pi * dx) ** 2 * abs(np.sin(2 * np.pi * x))
        found = local_error(amr._records[level.level], "u").gather()[:, 0]
        np.testing.assert_allclose(found, expected, atol=(0.1, 0.6)[level.level] * expected.max())
        assert np.median(found / expected) == pytest.approx(1, abs=0.03)


def test_estimating_leaves_the_run_alone():
    amr, plain = bubble({"max_step": 3}), bubble({"max_step": 3})
    amr.run(
        lambda amr: [local_error(amr._records[level.level], "pressure") for level in amr.levels]
    )
    assert amr.checksum() == plain.run()["checksum"]


def run_bubble(size):
    rule = {
        "amr.refinement_indicators": "e",
        "amr.refine.e": {"field_name": "density", "richardson": 2e-6},
    }
    amr = bubble(rule | {"max_step": 10, "amr.max_grid_size": size})
    amr.run(check_grids)
    finest = amr.dataset().read_level("rho_helium", 2, fill=False)
    cell = amr.levels[2].geometry.dx
    # The bubble's far edge is refined, and the quiet gas far upstream is not.
    assert np.isfinite(finest[int(17.9 / cell[0]), 48])
    assert np.isnan(finest[: int(8 / cell[0])]).all()
    return fingerprint(amr)


def test_tags_follow_the_features_with_the_same_bits_on_any_layout():
    assert on_ranks(2, run_bubble, 16) == [run_bubble(64)] * 2


def test_an_odd_domain_is_refused():
    rule = {"amr.refinement_indicators": "e", "amr.refine.e": {"field_name": "u", "richardson": 1}}
    with pytest.raises(bx.InputError, match="even numbers in amr.n_cell"):
        advection(rule | {"amr.n_cell": (33, 32)})
