"""Users' names in tables and pictures."""

import csv
import io
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import boxamr as bx
from boxamr.pictures.cells import plot_cells
from support.problems import advection
from support.ranks import on_ranks

PROBES = ["+a", "-a", "=1+1", "@a", "a\nb", 'a "b", c', "a\rb", "a;=b", "流れ"]
NAMES = ["_hidden", "$a_b$", r"$\nonsense$"]


def run(changes):
    probes = {f"amr.probe.{name}": (0.8, 0.8) for name in PROBES}
    advection(probes | {"amr.check_int": 2, "max_step": 4} | changes).run()


def test_each_name_is_one_cell_of_text_also_after_a_restart():
    run({})
    straight = Path("diagnostics.csv").read_bytes()
    names, *rows = csv.reader(io.StringIO(straight.decode(), newline=""))
    guarded = [f"'{name}" for name in PROBES[:4]] + PROBES[4:]
    assert sorted(names[2:]) == sorted(f"{name}_u" for name in guarded)
    assert np.array(rows, float).shape == (5, len(names))
    on_ranks(3, run, {"amr.restart": "chk00002"})
    assert Path("diagnostics.csv").read_bytes() == straight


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
