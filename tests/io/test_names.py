"""The names of files and fields, and which fields are plotted."""

import hashlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import boxamr as bx
from boxamr.cli.main import main
from support.problems import advection, bubble

FLAT = {"amr.max_level": 0}


def test_a_leading_tilde_is_the_home_directory(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    amr = advection(FLAT)
    level = amr.levels[0]
    amr.write_checkpoint("~/a")
    amr.write_plotfile(Path("~/b.vtkhdf"))
    bx.write_plotfile("~/c", level.new, level.geometry)
    bx.write_vtkhdf("~/d", [level.new], [level.geometry])
    assert [main(["new", "~/e"]), main(["info", "~/a"]), bx.Checkpoint("~/a").time] == [0, 0, 0]
    assert list(Path().iterdir()) == [Path("home")]
    assert sorted(path.stem for path in Path("home").iterdir()) == list("abcde")


@pytest.mark.parametrize("name", ["./~/a", "~no such user", "a/~", "Bob’s 2020–21 #3 $HOME [*]"])
def test_other_paths_stay_as_typed(name, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    bx.Checkpoint(advection(FLAT).write_checkpoint(name)).verify()
    assert Path(name, "index.h5").is_file()


def test_vtk_gets_the_names_of_fields_as_they_are():
    from vtkmodules.vtkIOHDF import vtkHDFReader

    names = ["ρ u", "X(he4)", "a.b", "..", '<a b="c">&amp;', "%s{0}\\n", "1e3"]
    level = advection(FLAT).levels[0]
    data = level.new.like(names)
    for number, name in enumerate(names):
        data[name] = number
    reader = vtkHDFReader()
    reader.SetFileName(str(bx.write_vtkhdf("a.vtkhdf", [data], [level.geometry])))
    reader.Update()
    cells = reader.GetOutputDataObject(0).GetDataSetAsImageData(0, 1).GetCellData()
    assert [cells.GetArray(name).GetRange() for name in names] == [(n, n) for n in range(7)]
    for name in ("a/b", "."):
        with pytest.raises(ValueError, match="cannot hold a field"):
            bx.write_vtkhdf("b.vtkhdf", [level.new.like([name])], [level.geometry])


def test_a_checkpoint_keeps_the_names_of_fields_even_if_it_is_repacked():
    class Named(bx.AmrLevel):
        state = bx.State(["ρ", "X(he4)", "a.b", "1e3", "[0]"])

        def init_data(self, patch):
            for number, name in enumerate(self.state.fields):
                patch[name] = number + patch.centers[0] * patch.centers[1] ** 2

    amr = advection(FLAT, Named)
    path = amr.write_checkpoint()
    data, sums = path / "data_00000.h5", path / "SHA256SUMS"
    before = hashlib.sha256(data.read_bytes()).hexdigest()
    with h5py.File(data, "r+") as file:
        values = file["level_0/rank_0/a.b"][:]
        del file["level_0/rank_0/a.b"]
        file.create_dataset("level_0/rank_0/a.b", data=values, compression="gzip")
    sums.write_text(sums.read_text().replace(before, hashlib.sha256(data.read_bytes()).hexdigest()))
    assert bx.load(path).fields == Named.state.fields
    assert advection(FLAT | {"amr.restart": path}, Named).checksum() == amr.checksum()


def test_either_list_plots_any_field_once():
    lists = {"amr.plot_vars": ("pressure", "xmom"), "amr.derive_plot_vars": ("xmom", "density")}
    amr = bubble(FLAT | lists)
    plotted = bx.load(amr.write_plotfile())
    assert plotted.fields == ("pressure", "xmom", "density")
    assert np.array_equal(plotted.read_level("pressure"), amr.dataset().read_level("pressure"))


def test_a_field_that_is_lacking_is_a_warning():
    lists = {"amr.plot_vars": "density", "amr.derive_plot_vars": ("Temp", "mach", "presure")}
    with pytest.warns(bx.InputWarning, match="as Temp. Nor presure. Did you mean pressure?"):
        amr = bubble(FLAT | lists)
    assert bx.load(amr.write_plotfile()).fields == ("density", "mach")
