from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from PIL import Image

import boxamr as bx
from boxamr.cli.main import main
from support.problems import bubble
from support.ranks import on_ranks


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


def test_the_image_holds_the_finest_data_the_right_way_up():
    amr = bubble({"amr.n_cell": (16, 8, 8), "amr.max_level": 1, "prob.center": (16, 3, 5)})
    axes = amr.plot("density", axis=1, position=3.0, boxes=True, log=True).axes[0]
    expected = bx.load(amr.write_plotfile()).read_slice("density", 1, 3.0)
    assert np.array_equal(axes.images[0].get_array(), expected.T)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.images[0].origin) == ("x", "z", "lower")
    assert len(axes.collections) == 2


def test_a_schlieren_image_is_the_gradient_without_the_steps_of_coarse_cells():
    amr = bubble()
    for level in amr.levels:
        for patch in level.patches():
            patch["xmom"] = 3 * patch.centers[0] - 4 * patch.centers[1]
    np.testing.assert_allclose(amr.plot("xmom", schlieren=True).axes[0].images[0].get_array(), 5)


def test_a_notebook_gets_a_png():
    assert bubble({"amr.n_cell": 32}).plot(["density", "mach"])._repr_png_().startswith(b"\x89PNG")


def draw_in_parallel():
    return bubble().plot("pressure", "ranks.png", ranks=True).axes[0].images[0].get_array().tolist()


def test_a_parallel_run_draws_the_same_picture():
    assert on_ranks(2, draw_in_parallel)[0] == draw_in_parallel()


def test_a_series_becomes_an_animation():
    for mach in (1.1, 1.25):
        bubble({"max_step": 6, "amr.plot_int": 2, "prob.mach": mach}).run()
    series = [str(path) for path in Path().glob("plt*")]
    assert main(["animate", *series, "--field", "density", "--output", "movie.gif"]) == 0
    with Image.open("movie.gif") as movie:
        assert movie.n_frames == 4
