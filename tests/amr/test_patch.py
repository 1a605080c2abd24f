import numpy as np

from support.problems import advection


def test_face_centers_lie_half_a_cell_below_the_centers_and_meet_at_a_periodic_seam():
    level = advection({"amr.max_level": 0}).levels[0]
    for patch in level.fill_patches(0):
        (x, y), (face_x, face_y) = patch.centers, patch.face_centers(0)
        assert face_x.shape == patch.faces(level.fields[0], 0)[0].shape
        np.testing.assert_allclose(face_x[:-1], x - patch.dx[0] / 2, atol=1e-15)
        np.testing.assert_allclose(face_x[-1], (x[-1] + patch.dx[0] / 2) % 1, atol=1e-15)
        np.testing.assert_array_equal(face_y[1:], y)
