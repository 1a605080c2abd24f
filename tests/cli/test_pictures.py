import numpy as np
import pytest
from matplotlib.image import imread

from boxamr.cli.main import main
from support.problems import bubble


@pytest.mark.parametrize("cells", [(64,), (64, 24), (16, 8, 8)])
def test_a_picture_shows_the_field(cells):
    amr = bubble({"amr.n_cell": cells, "amr.max_level": 1})
    amr.write_plotfile("plot")
    for field in ("density", "rho_helium"):
        assert main(["plot", "plot", "--field", field, "--boxes", "--output", f"{field}.png"]) == 0
    assert not np.array_equal(
        imread("density.png")[100:400, 200:900], imread("rho_helium.png")[100:400, 200:900]
    )


def test_an_unknown_field_is_named(capsys):
    bubble({"amr.max_level": 0}).write_plotfile("plot")
    assert main(["plot", "plot", "--field", "colour", "--output", "a.png"]) == 1
    assert "no field 'colour'" in capsys.readouterr().err
