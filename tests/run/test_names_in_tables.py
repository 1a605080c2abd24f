"""Users' names in tables."""

import csv
import io
from pathlib import Path

import numpy as np

from support.problems import advection
from support.ranks import on_ranks

PROBES = ["+a", "-a", "=1+1", "@a", "a\nb", 'a "b", c', "a\rb", "a;=b", "流れ"]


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
