import contextlib
import re
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from support import AMREX_PLOTFILE
from support.cells import coverage, random_boxes, repeated, scattered
from support.problems import advection, bubble


def random_levels(seed):
    random, dim = np.random.default_rng(seed), 1 + seed % 3
    shape, ratio = tuple(random.integers(2, 8, dim).tolist()), int(random.integers(2, 5))
    geometry = bx.Geometry(bx.Box.from_shape(shape), -1, (2, 3, 4)[:dim], (True, False, True)[:dim])
    geometries = [geometry, geometry.refine(ratio)]
    boxes = [random_boxes(random, shape, 3), random_boxes(random, shape, 2, 0.5).refine(ratio)]
    values = [random.normal(size=(*each.domain.shape, 2)) for each in geometries]
    return (
        [scattered(b, v, ghosts=1) for b, v in zip(boxes, values, strict=True)],
        geometries,
        values,
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(12))
def test_what_is_written_is_read(seed, dtype):
    levels, geometries, values = random_levels(seed)
    plotfile = bx.Plotfile(bx.write_plotfile("plot", levels, geometries, 0.1, [3, 6], dtype=dtype))
    assert (plotfile.time, plotfile.steps, plotfile.fields) == (0.1, (3, 6), levels[0].names)
    assert (plotfile.geometry(1), plotfile.boxes(1)) == (geometries[1], levels[1].boxes)
    coarse, fine = (each[..., 1].astype(dtype) for each in values)
    covered = coverage(levels[1].boxes, fine.shape)
    expected = np.where(covered, fine, repeated(coarse, plotfile.ratios[0]))
    assert np.array_equal(plotfile.read_level("component_1", 1), expected)
    assert np.array_equal(np.isnan(plotfile.read_level("component_1", 1, fill=False)), 1 - covered)
    assert np.array_equal(plotfile.read_slice("component_1", 0, 2.0), expected[-1])
    assert np.array_equal(plotfile.read_box(1, 0), levels[1][0].valid.astype(dtype))


@pytest.mark.parametrize(
    ("dtype", "descriptor"),
    [
        (">f8", "((8, (64 11 52 0 1 12 0 1023)),(8, (1 2 3 4 5 6 7 8)))"),
        (">f4", "((8, (32 8 23 0 1 9 0 127)),(4, (1 2 3 4)))"),
        ("<f4", "((8, (32 8 23 0 1 9 0 127)),(4, (4 3 2 1)))"),
    ],
)
def test_other_byte_orders_and_ghost_cells_are_read(dtype, descriptor):
    domain = bx.Box((0, 0), (2, 1))
    bx.write_plotfile("plot", bx.MultiFab(bx.BoxArray(domain), None, ["f"]), bx.Geometry(domain))
    header, stored = Path("plot/Level_0/Cell_H"), np.arange(20).reshape(5, 4)
    header.write_text(header.read_text().replace("1\n1\n1\n0\n", "1\n1\n1\n1\n"))
    line = f"FAB {descriptor}((-1,-1) (3,2) (0,0)) 1\n"
    Path("plot/Level_0/Cell_D_00000").write_bytes(line.encode() + stored.astype(dtype).tobytes("F"))
    assert np.array_equal(bx.Plotfile("plot").read_level("f"), stored[1:-1, 1:-1])


@pytest.mark.skipif(not AMREX_PLOTFILE.exists(), reason="needs the plotfile that AMReX wrote")
def test_a_plotfile_from_amrex_is_read():
    plotfile = bx.Plotfile(AMREX_PLOTFILE)
    assert (plotfile.ratios, sum(len(plotfile.boxes(n)) for n in range(3))) == ((2, 4), 12)
    integral = plotfile.read_level("density", 2).sum() * plotfile.geometry(2).cell_volume
    assert integral == pytest.approx(2.6288616056054277, rel=1e-14)


def test_reading_is_lazy():
    bx.write_plotfile("plot", *random_levels(1)[:2])
    Path("plot/Level_1/Cell_D_00000").unlink()
    plotfile = bx.Plotfile("plot")
    assert np.isfinite(plotfile.read_level("component_0")).all()
    with pytest.raises(bx.FileError, match="Level_1/Cell_D_00000"):
        plotfile.read_level("component_0", 1)


def read_everything():
    plotfile = bx.Plotfile("plot")
    levels = range(plotfile.finest_level + 1)
    return [plotfile.read_box(n, box) for n in levels for box in range(len(plotfile.boxes(n)))]


@pytest.mark.parametrize("name", ["Header", "Level_1/Cell_H", "Level_1/Cell_D_00000"])
def test_damage_gives_a_file_error_and_nothing_worse(name):
    bx.write_plotfile("plot", *random_levels(1)[:2])
    path, random = Path("plot", name), np.random.default_rng(0)
    sound = path.read_bytes()
    # The tables of extremes that end Cell_H are not read.
    needed = sound.rfind(b"FabOnDisk") if name.endswith("_H") else len(sound) - 20
    for length in random.integers(needed, size=40):
        path.write_bytes(sound[:length])
        with pytest.raises(bx.FileError, match=re.escape(str(path))):
            read_everything()
    for place in random.integers(len(sound), size=300):
        path.write_bytes(
            sound[:place] + bytes([random.choice(list(b"019-(, \nx\xff"))]) + sound[place + 1 :]
        )
        with contextlib.suppress(bx.FileError):
            read_everything()


def test_inputs_choose_fields_and_precision():
    chosen = {"amr.plot_vars": "density", "amr.derive_plot_vars": ("mach", "schlieren")}
    amr = bubble(chosen | {"amr.plot_precision": "float32"})
    plotfile = bx.Plotfile(amr.write_plotfile())
    assert plotfile.fields == ("density", "mach", "schlieren")
    expected = amr.levels[0].derive("mach").gather()[..., 0].astype(np.float32)
    assert np.array_equal(plotfile.read_level("mach"), expected)


def test_a_new_run_keeps_what_an_old_one_wrote():
    for cells in (16, 24, 32):
        advection({"amr.n_cell": cells, "amr.plot_int": 1, "amr.check_int": 1, "max_step": 0}).run()
    for opener, name in ((bx.Plotfile, "plt00000"), (bx.Checkpoint, "chk00000")):
        sizes = [opener(name + end).geometry().domain.size for end in (".old.1", ".old.2", "")]
        assert sizes == [16, 24, 32]
