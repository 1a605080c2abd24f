"""Users' names in pictures."""

import io

import matplotlib
import pytest

import boxamr as bx
from boxamr.pictures.cells import plot_cells

NAMES = ["_hidden", "$a_b$", r"$\nonsense$"]


def drawn(figure):
    """An SVG file holds a text whole only if it was not taken for a formula."""
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    return picture.getvalue()


@pytest.mark.parametrize("dim", [1, 2])
def test_labels_are_drawn_as_they_are(dim):
    domain = bx.Box.from_shape([4] * dim)
    bx.write_plotfile("plt", bx.MultiFab(bx.BoxArray(domain), None, NAMES), bx.Geometry(domain))
    picture = drawn(bx.plot("plt", NAMES))
    assert all(f">{name}" in picture for name in NAMES)


def test_titles_of_meshes_are_drawn_as_they_are():
    fields = {name: [1.0] for name in NAMES}
    picture = drawn(plot_cells([[(0, 0), (1, 0), (0, 1)]], fields, comm=bx.Communicator()))
    assert all(f">{name}<" in picture for name in NAMES)
