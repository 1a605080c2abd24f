from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from support.problems import advection, bubble
from support.ranks import on_ranks

CSV = Path("diagnostics.csv")
WATCHED = {
    "amr.diag_integrals": "u",
    "amr.probe.peak": (0.82, 0.81),
    "amr.check_int": 3,
    "max_step": 8,
}


def run(changes):
    advection(WATCHED | changes).run()


def test_rows_hold_integrals_and_the_finest_cell_at_each_probe():
    probes = {
        "amr.probe": {"a": (14.0, 4.4), "b": (22.25, 0)},
        "amr.diag_fields": ("pressure", "xmom"),
    }
    amr = bubble(probes | {"amr.diag_integrals": "density", "amr.diag_int": 2, "max_step": 4})
    amr.run()
    table = np.genfromtxt(CSV, delimiter=",", names=True)
    names = ("step", "time", "integral_density", "a_pressure", "a_xmom", "b_pressure", "b_xmom")
    assert (table.dtype.names, table["step"].tolist()) == (names, [0, 2, 4])
    plotfile = bx.Plotfile(amr.write_plotfile(fields=["pressure", "xmom"]))
    cells = [(int(14 / 22.25 * 256), int(4.4 / 8.9 * 96)), (255, 0)]
    values = [plotfile.read_level(field, 2)[cell] for cell in cells for field in plotfile.fields]
    assert table[-1].tolist() == (4, amr.time, amr.integral("density"), *values)


@pytest.mark.parametrize("ending", ["", "9,0.123"])
def test_a_restart_continues_the_file_and_sets_the_old_one_aside(ending):
    run({})
    straight = CSV.read_text()
    CSV.write_text(straight + ending)
    on_ranks(2, run, {"amr.restart": "chk00003"})
    assert CSV.read_text() == straight
    assert Path("diagnostics.csv.old.1").read_text() == straight + ending


def test_a_restart_from_the_last_step_only_appends():
    run({"amr.output_dir": "straight"})
    run({"max_step": 3})
    run({"amr.restart": "latest"})
    assert CSV.read_text() == Path("straight", CSV).read_text()
    assert not list(Path().glob("*.old.*"))


def test_other_columns_start_a_new_file():
    run({"max_step": 3})
    run({"amr.restart": "latest", "amr.probe.more": (0, 0)})
    assert np.loadtxt(CSV, delimiter=",", skiprows=1)[:, 0].tolist() == [3, 4, 5, 6, 7, 8]
    assert len(Path("diagnostics.csv.old.1").read_text().splitlines()) == 5


def test_a_probe_outside_the_domain_is_refused():
    with pytest.raises(bx.InputError, match="amr.probe.peak: it lies outside"):
        run({"amr.probe.peak": (2, 0)})
