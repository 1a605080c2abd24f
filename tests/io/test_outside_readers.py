"""yt and VTK open what boxamr writes."""

from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from support.problems import bubble
from support.ranks import written_on_ranks

CASES = {
    "ratios_2_2": ((32, 16), (2, 2)),
    "ratios_4_4": ((32, 16), (4, 4)),
    "ratios_4_2": ((32, 16), (4, 2)),
    "ratios_2_4": ((32, 16), (2, 4)),
    "tiny": ((2, 2), (2, 2)),
    "line": ((24,), (2,)),
    "block": ((24, 16, 8), (2,)),
}
EDGE = 7.5e-6


def field(centers):
    return 20 + sum(10.0**n * x / EDGE for n, x in enumerate(centers))


def write_cases():
    for name, (shape, ratios) in CASES.items():
        region = bx.Box.from_shape(shape)
        periodic = (True, False, True)[: len(shape)]
        geometries, levels = [bx.Geometry(region, -EDGE, EDGE, periodic)], []
        for ratio in (*ratios, None):
            levels.append(bx.MultiFab(bx.BoxArray(region).max_size(16, 4), None, ["f"], 2))
            for fab in levels[-1]:
                centers = np.meshgrid(*geometries[-1].centers(fab.box), indexing="ij")
                fab.valid[..., 0] = field(centers)
            if ratio:
                geometries.append(geometries[-1].refine(ratio))
                region = bx.Box.from_shape([n // 2 for n in region.shape]).refine(ratio)
        bx.write_plotfile(name, levels, geometries, 1.25e-7, n_files=2)
        bx.write_vtkhdf(f"{name}.vtkhdf", levels, geometries, 1.25e-7)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return written_on_ranks(tmp_path_factory.mktemp("plots"), 3, write_cases)


@pytest.mark.parametrize("name", CASES)
def test_yt_finds_the_values_where_they_belong(folder, name):
    import yt

    (shape, ratios), dataset = CASES[name], yt.load(str(folder / name))
    dim = len(shape)
    assert (dataset.dimensionality, tuple(dataset.domain_dimensions[:dim])) == (dim, shape)
    assert float(dataset.current_time) == 1.25e-7
    assert dataset.domain_left_edge.d[:dim].tolist() == [-EDGE] * dim
    assert tuple(dataset.periodicity[:dim]) == (True, False, True)[:dim]
    assert dataset.index.max_level >= len(ratios)
    for grid in dataset.index.grids:
        expected = field([grid["index", axis].d for axis in "xyz"[:dim]])
        np.testing.assert_allclose(grid["boxlib", "f"].d, expected, atol=1e-11)
    cells = dataset.all_data()
    integral = (cells["boxlib", "f"].d * cells["index", "cell_volume"].d).sum()
    assert integral == pytest.approx(20 * (2 * EDGE) ** dim, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", ["ratios_2_2", "ratios_4_4", "block"])
def test_a_covering_grid_of_yt_equals_the_finest_level(folder, name):
    import yt

    dataset, plotfile = yt.load(str(folder / name)), bx.Plotfile(folder / name)
    expected = plotfile.read_level("f", plotfile.finest_level)
    shape = (*expected.shape, 1)[:3]
    found = dataset.covering_grid(plotfile.finest_level, dataset.domain_left_edge, shape)
    assert np.array_equal(found["boxlib", "f"].d, expected.reshape(shape))


def test_yt_finds_the_integrals_of_a_run():
    import yt

    inputs = {"amr.n_cell": (20, 8, 8), "amr.ref_ratio": (2, 4), "amr.blocking_factor": 4}
    amr = bubble(inputs | {"max_step": 1, "amr.plot_int": 1, "amr.derive_plot_vars": "pressure"})
    amr.run()
    cells = yt.load("plt00001").all_data()
    for name in ("density", "xmom", "eden", "rho_helium", "pressure"):
        integral = (cells["boxlib", name].d * cells["index", "cell_volume"].d).sum()
        assert integral == pytest.approx(amr.integral(name), rel=1e-12)


def read_with_vtk(path):
    from vtkmodules.vtkIOAMR import vtkAMReXGridReader
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader() if path.suffix else vtkAMReXGridReader()
    reader.SetFileName(str(path))
    if not path.suffix:
        reader.SetMaxLevel(9)
        reader.UpdateInformation()
        reader.SetCellArrayStatus("f", 1)
    reader.Update()
    return reader.GetOutputDataObject(0)


@pytest.mark.parametrize(
    "name", [*(f"{name}.vtkhdf" for name in CASES), "ratios_2_4", "ratios_4_2", "block"]
)
def test_vtk_finds_the_values_where_they_belong(folder, name):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    amr, plotfile = read_with_vtk(folder / name), bx.Plotfile(folder / Path(name).stem)
    assert amr.GetNumberOfLevels() == plotfile.finest_level + 1
    for level in range(amr.GetNumberOfLevels()):
        for number in range(len(plotfile.boxes(level))):
            block = amr.GetDataSetAsImageData(level, number)
            edges = map(
                np.linspace, block.GetBounds()[::2], block.GetBounds()[1::2], block.GetDimensions()
            )
            lines = [(x[1:] + x[:-1]) / 2 for x in edges if len(x) > 1]
            expected = field(np.meshgrid(*lines, indexing="ij")[: plotfile.dim]).ravel("F")
            np.testing.assert_allclose(
                vtk_to_numpy(block.GetCellData().GetArray("f")), expected, atol=1e-9
            )


def test_a_run_writes_both_formats():
    bubble({"amr.plot_format": ("amrex", "vtkhdf"), "amr.plot_int": 1, "max_step": 0}).run()
    cells = sum(bx.Plotfile("plt00000").boxes(level).size for level in range(3))
    assert read_with_vtk(Path("plt00000.vtkhdf")).GetNumberOfCells() == cells
