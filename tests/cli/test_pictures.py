import numpy as np
import pytest
from matplotlib.image import imread

from boxamr.cli.main import main
from support.problems import bubble


@pytest.mark.parametrize("cells", [(64,), (64, 24), (16, 8, 8)])
def test_a_picture_follows_the_data(cells):
    for name, radius in (("small", 1), ("large", 2), ("again", 2)):
        inputs = {"amr.n_cell": cells, "amr.max_level": 1, "prob.radius": radius}
        bubble(inputs).write_plotfile(name)
        assert (
            main(["plot", name, "--field", "rho_helium", "--boxes", "--output", f"{name}.png"]) == 0
        )
    assert np.array_equal(imread("large.png"), imread("again.png"))
    assert not np.array_equal(imread("large.png"), imread("small.png"))


def test_an_unknown_field_is_named(capsys):
    bubble({"amr.max_level": 0}).write_plotfile("plot")
    assert main(["plot", "plot", "--field", "colour", "--output", "a.png"]) == 1
    assert "no field 'colour'" in capsys.readouterr().err
