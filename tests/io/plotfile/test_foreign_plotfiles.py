"""Other codes' plotfiles, written here without boxamr's writer, are read or called unsupported."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from boxamr.cli.main import main
from support.problems import Still

DOUBLES = "((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1)))"


def corners(lo, hi, centering=None):
    parts = (",".join(map(str, part)) for part in (lo, hi, centering or [0] * len(lo)))
    return "(({}) ({}) ({}))".format(*parts)


def pattern(level, lo, hi, field=0):
    cells = np.meshgrid(*map(np.arange, lo, np.add(hi, 1)), indexing="ij")
    return 1000.0 * level + 0.5 * field + sum(10**axis * cell for axis, cell in enumerate(cells))


def write(domains, boxes=None, *, system=0, names=("u",), centering=None, version=1, path="plt"):
    """On the unit cube. Each domain and box is (lo, hi)."""
    dim, boxes = len(domains[0][0]), boxes or [[domain] for domain in domains]
    shapes = [np.subtract(hi, lo) + 1 for lo, hi in domains]
    lines = ["HyperCLaw-V1.1", len(names), *names, dim, 0, len(domains) - 1, "0 " * dim, "1 " * dim]
    lines.append(" ".join(str(b[0] // a[0]) for a, b in pairwise(shapes)))
    lines += [" ".join(corners(*domain) for domain in domains), "0 " * len(domains)]
    lines += [*(" ".join(map(str, 1 / shape)) for shape in shapes), system, 0]
    for level, own in enumerate(boxes):
        lines += [f"{level} {len(own)} 0", 0]
        data, places = b"", []
        for lo, hi in own:
            ends = (np.array([lo, np.add(hi, 1)]) - domains[level][0]) / shapes[level]
            lines += [f"{a} {b}" for a, b in ends.T]
            places.append(f"FabOnDisk: Cell_D_00000 {len(data)}")
            if version == 1:
                data += f"FAB {DOUBLES}{corners(lo, hi, centering)} {len(names)}\n".encode()
            data += b"".join(pattern(level, lo, hi, n).tobytes("F") for n in range(len(names)))
        lines.append(f"Level_{level}/Cell")
        listed = [corners(*box, centering) for box in own]
        text = [version, 1, len(names), 0, f"({len(own)} 0", *listed, ")", len(own), *places, ""]
        folder = Path(path, f"Level_{level}")
        folder.mkdir(parents=True)
        (folder / "Cell_H").write_text("\n".join(map(str, [*text, DOUBLES * (version > 1), ""])))
        (folder / "Cell_D_00000").write_bytes(data)
    Path(path, "Header").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return path


def edit(name, old, new):
    path = Path("plt", name)
    assert old.encode() in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


SQUARE = ((0, 0), (3, 3))


def restart(dim=2, **amr):
    inputs = {"n_cell": [4] * dim, "restart": "plt", **amr}
    return bx.Amr(Still, {"amr": inputs, "geometry.prob_hi": [1] * dim})


def use_every_command(*options):
    assert main(["info", "plt"]) == main(["compare", "plt", "plt"]) == 0
    assert main(["plot", "plt", "--output", "p.png", "--boxes", "--ranks", *options]) == 0


@pytest.mark.parametrize("ratio", [(2, 1), (1, 4), (2, 3)])
def test_ratios_that_differ_by_axis_on_a_shifted_domain(ratio):
    lo, hi = np.array([-2, 1]), np.array([1, 4])
    fine, part = (lo * ratio, (hi + 1) * ratio - 1), (lo * ratio, (lo + 2) * ratio - 1)
    data = bx.load(write([(lo, hi), fine], [[(lo, hi)], [part]]))
    expected = np.kron(pattern(0, lo, hi), np.ones(ratio))
    expected[: 2 * ratio[0], : 2 * ratio[1]] = pattern(1, *part)
    assert data.ratios == (ratio,)
    assert np.array_equal(data.read_level("u", 1), expected)
    use_every_command("--schlieren")


def test_a_restart_needs_the_same_ratio_along_every_axis():
    write([SQUARE, ((0, 0), (7, 3))])
    with pytest.raises(bx.InputError, match=r"amr\.ref_ratio: it is 2 here and 2 1 in plt"):
        restart(max_level=1)
    assert restart().mean("u") == pattern(0, *SQUARE).mean()


@pytest.mark.parametrize(
    ("dim", "system", "name"),
    [(1, 1, "cylindrical"), (1, 2, "spherical"), (2, 2, "spherical"), (3, 1, "cylindrical")],
)
def test_other_coordinates_are_never_taken_for_cartesian(dim, system, name):
    domain = ((0,) * dim, (3,) * dim)
    data = bx.load(write([domain], system=system))
    assert np.array_equal(data.read_level("u"), pattern(0, *domain))
    assert name in data.describe()
    assert bx.plot(data).axes[0].get_xlabel() == "r"
    assert bx.compare(data, write([domain], path="flat")).mismatches == [
        f"the coordinates differ: {name} and Cartesian"
    ]
    geometry = data.geometry()
    for use in (lambda: geometry.cell_volume, lambda: geometry.volumes([0]), lambda: restart(dim)):
        with pytest.raises(bx.BoxamrError, match=f"not supported in {dim}D {name}"):
            use()
    copy = bx.write_plotfile("copy", bx.MultiFab(data.boxes(), None, ["u"]), geometry)
    assert bx.load(copy).geometry() == geometry
    use_every_command()


def test_a_mesh_with_moved_nodes_is_not_cartesian():
    write([SQUARE])
    edit(
        "Header", "Level_0/Cell\n", "Level_0/Cell\n1\n2\namrexvec_nu_x\namrexvec_nu_y\nLevel_0/Nu\n"
    )
    assert "mapped coordinates" in bx.load("plt").describe()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_odd_names_gaps_empty_levels_and_extra_folders(version):
    names = ("Y(H2), a/b", "$x^$", "a\x0cb", "u", "u", "u_2", "7")
    write([SQUARE, ((0, 0), (7, 7))], [[((0, 0), (1, 3))], []], names=names, version=version)
    edit("Header", "HyperCLaw-V1.1", "MyCode-V3")
    Path("plt/particles").mkdir()
    Path("plt/particles/Header").write_text("Version_Two_Dot_Zero_double\n2\n0\n")
    data = bx.load("plt")
    assert data.fields == (*names[:4], "u_3", *names[5:])
    values = data.read_level("u_3", 1)
    assert np.array_equal(values[:4:2, ::2], pattern(0, (0, 0), (1, 3), field=4))
    assert np.isnan(values[4:]).all()
    use_every_command("--field", "$x^$")
    with pytest.raises(bx.FileError, match="particles is not supported"):
        bx.load("plt/particles")


@pytest.mark.parametrize(
    ("options", "change", "cause"),
    [
        ({"centering": (1, 1)}, None, "nodal data"),
        ({"centering": (0, 1)}, None, "face data"),
        ({"version": 5}, None, "version 5"),
        ({"names": ()}, None, "without fields"),
        ({"boxes": [[SQUARE, ((2, 2), (3, 3))]]}, None, "overlap"),
        ({"boxes": [[((-1, -1), (4, 4))]]}, None, "outside the domain"),
        ({"domains": [SQUARE, ((0, 0), (5, 5))]}, None, "whole numbers"),
        ({}, ("Level_0/Cell_D_00000", "FAB ", "FAB: 0 0 IEEE\n"), "ASCII"),
        ({}, ("Level_0/Cell_D_00000", "8 7 6 5 4 3 2 1", "2 1 4 3 6 5 8 7"), "byte order"),
        ({}, ("Level_0/Cell_D_00000", "64 11 52", "64 15 48"), "IEEE"),
        ({}, ("Header", "Level_0/Cell", "Level_0/A\nLevel_0/B"), "several MultiFabs"),
        ({}, ("Header", "HyperCLaw-V1.1", "CheckPointVersion_1.0\n2\n0.5"), "AMReX checkpoint"),
        ({}, ("Header", "HyperCLaw-V1.1", "CartGrid-V1.0\nmore"), "CartGrid-V1.0"),
    ],
)
def test_what_cannot_be_read_is_named_and_not_called_damaged(options, change, cause):
    write(**{"domains": [SQUARE]} | options)
    if change:
        edit(*change)
    for use in (lambda: bx.load("plt").read_level("u"), restart):
        with pytest.raises(bx.FileError, match=f"^cannot read .*{cause}.* not supported$"):
            use()


@pytest.mark.parametrize(("name", "old"), [("Header", "(7,7)"), ("Level_1/Cell_H", "(7,7)")])
def test_files_that_contradict_themselves_are_damaged(name, old):
    write([SQUARE, ((0, 0), (7, 7))])
    edit(name, old, "(7,8)")
    with pytest.raises(bx.FileError, match=f"{name} is damaged"):
        bx.load("plt").describe()
