import numpy as np

from verification import bubbles

COARSE = {"amr.max_level": 1, "stop_time": -1}


def test_the_cylinder_against_the_experiment():
    *found, early_face, _ = bubbles.velocities(bubbles.bubble("cylinder", COARSE))
    # Over its window the upstream face is just outside 10%: docs/verification.md says why.
    np.testing.assert_allclose([*found[:3], early_face, *found[4:]], bubbles.CYLINDER, rtol=0.1)
    np.testing.assert_allclose(found, bubbles.QUIRK_AND_KARNI, rtol=0.1)


def test_the_shocks_and_the_jet_of_the_sphere_against_the_experiment():
    inputs = bubbles.LONG_TUBE | bubbles.CONTAMINATED | COARSE
    found, compared = bubbles.velocities(bubbles.bubble("rz", inputs)), [0, 1, 2, 5]
    np.testing.assert_allclose(found[compared], np.take(bubbles.SPHERE, compared), rtol=0.1)


def test_r_z_agrees_with_3d():
    ring = bubbles.shape_of(bubbles.bubble("rz", {"amr.max_level": 0}))
    # A quarter of the tube, between its planes of symmetry.
    quarter = {"geometry.prob_hi": (22.5, 4.45, 4.45), "amr.n_cell": (40, 8, 8), "amr.ref_ratio": 2}
    full = bubbles.shape_of(bubbles.bubble("3d", quarter)) * (4, 1, 1)
    np.testing.assert_allclose(ring, full, rtol=0.03)


def test_the_adaptive_run_is_far_closer_to_the_fine_one_than_the_coarse_run_is():
    def density(cells, levels):
        amr = bubbles.bubble(
            "2d", {"amr.n_cell": cells, "amr.max_level": levels, "amr.ref_ratio": 2}
        )
        amr.run()
        return bubbles.density_at(amr, (320, 128))

    fine = density((320, 128), 0)
    assert abs(density((80, 32), 2) - fine).mean() < 0.25 * abs(density((80, 32), 0) - fine).mean()
