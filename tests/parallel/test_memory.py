"""What cannot fit is refused at once, and what fits is not."""

import os
import resource
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import boxamr as bx
from boxamr.amr.memory import base_level_bytes, level_bytes
from boxamr.cli.main import main
from boxamr.gridding import LevelRules
from boxamr.index import bounds
from boxamr.parallel import memory
from boxamr.tree import Spacetree, Tree, TreePoisson
from boxamr.unstructured import Refiner, SkfemSpace, grid_mesh
from support.problems import Still
from support.ranks import on_ranks, run_python

MB = 10**6
V1, V2 = "/sys/fs/cgroup/memory", "/sys/fs/cgroup"


def pretend(patch, files):
    """Of /proc and /sys, only these files exist."""
    real = Path.read_text

    def read_text(path, *arguments, **options):
        if path.parts[1:2] not in (("proc",), ("sys",)):
            return real(path, *arguments, **options)
        if str(path) not in files:
            raise FileNotFoundError(path)
        return f"{files[str(path)]}\n"

    patch.setattr(Path, "read_text", read_text)


def in_a_job(patch, size, **status):
    rows = "".join(f"{name}:\t{held // 1024} kB\n" for name, held in status.items())
    pretend(
        patch,
        {"/proc/self/cgroup": "0::/job", f"{V2}/job/memory.max": size, "/proc/self/status": rows},
    )


@pytest.mark.parametrize(
    "files",
    [
        {f"{V2}/memory.max": 70 * MB},
        {
            "/proc/self/cgroup": "0::/a/b:c/d",
            f"{V2}/a/memory.max": 90 * MB,
            f"{V2}/a/b:c/memory.max": 70 * MB,
            f"{V2}/a/b:c/d/memory.max": "max",
            f"{V2}/a/other/memory.max": MB,
        },
        {
            "/proc/self/cgroup": "5:cpu:/other\n4:hugetlb,memory:/a/b\n1:name=systemd:/other\n0::/",
            f"{V1}/memory.limit_in_bytes": 2**63 - 4096,
            f"{V1}/a/memory.limit_in_bytes": 70 * MB,
            f"{V1}/a/b/memory.limit_in_bytes": 80 * MB,
            f"{V1}/other/memory.limit_in_bytes": MB,
        },
        {
            "/proc/self/cgroup": "4:memory:/docker/1/job",
            "/proc/self/mountinfo": "36 32 0:33 /docker/1 /sys/groups rw - cgroup none rw,memory",
            "/sys/groups/job/memory.limit_in_bytes": 70 * MB,
        },
    ],
)
def test_the_least_limit_of_the_own_cgroups_counts(files, monkeypatch):
    pretend(monkeypatch, files)
    assert memory.available_bytes(bx.Communicator()) == 70 * MB
    bx.Communicator().check_memory("this", 70 * MB)
    with pytest.raises(MemoryError, match=r"this would need at least 71 MB .* cgroup has 70 MB"):
        bx.Communicator().check_memory("this", 71 * MB)


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_limits_on_the_process_count(kind, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (90 * MB if asked == kind else -1, -1))
    with pytest.raises(bx.InputError, match=r"ulimit -. has 90 MB"):
        bx.Communicator().check_memory("this", 91 * MB)


def test_memory_in_use_counts(monkeypatch):
    in_a_job(monkeypatch, 1000 * MB, RssAnon=800 * MB)
    bx.Communicator().check_memory("this", 200 * MB)
    with pytest.raises(MemoryError, match="is in use"):
        bx.Communicator().check_memory("this", 400 * MB)


def ask_with_others(tasks_limit, hosts):
    comm, verdicts = bx.world(), []
    with pytest.MonkeyPatch.context() as patch:
        task = f"/job/task_{comm.rank}"
        files = {f"{V2}/job/memory.max": 100 * MB, f"{V2}{task}/memory.max": tasks_limit}
        pretend(patch, files | {"/proc/self/cgroup": f"0::{task}"})
        patch.setattr(os, "uname", lambda: os.uname_result(["", hosts[comm.rank], "", "", ""]))
        for needs in [(30, 30, 30), (40, 40, 40), (0, 0, 60)]:
            try:
                verdicts.append(comm.check_memory("this", needs[comm.rank] * MB) is None)
            except MemoryError:
                verdicts.append(False)
        return memory.available_bytes(comm) / MB, verdicts


def ask_in_several_jobs():
    return [ask_with_others(*job) for job in [("max", "aaa"), (45 * MB, "aab"), (20 * MB, "aaa")]]


def test_ranks_add_up_where_they_share_a_limit_and_all_get_the_verdict():
    expected = [(100, [True, False, True]), (135, [True, True, False]), (60, [False] * 3)]
    assert on_ranks(3, ask_in_several_jobs) == [expected] * 3


def square(n, **options):
    return bx.CompositeGrid(bx.Geometry(bx.Box.from_shape([n, n])), **options)


def refined(mesh, refine, times):
    for _ in range(times):
        refine(mesh)


def disc(x, y):
    return (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.2


def solve_everywhere_finer(levels):
    bx.solve_adaptively(
        square(256), bx.EllipticOperator(), 1.0, lambda *_: True, max_level=levels, rtol=0.5
    )


# Each has a size that is tried, and one that is far too large.
WORK = {
    "boxes": (lambda n: bx.BoxArray(bx.Box.from_shape([n, n])).max_size(1), 500, 10**4),
    "small boxes": (lambda n: square(n, max_grid_size=1), 400, 2000),
    "field": (lambda n: square(1500).field(ghosts=n), 1, 200),
    "solver": (lambda n: bx.EllipticSolver(square(n)), 800, 2000),
    "adaptive solver": (solve_everywhere_finer, 2, 25),
    "tree": (lambda n: Tree(2, n), 11, 14),
    "tree solver": (lambda n: TreePoisson(Tree(2, n)).solve(1.0, "u", rtol=0.9), 10, 11),
    "refined tree": (lambda n: refined(Tree(3, 5), Tree.refine, n), 2, 9),
    "spacetree": (lambda n: Spacetree(2, n, inside=disc), 6, 19),
    "boundary": (lambda n: Spacetree(2, 3, inside=disc, boundary_level=n), 9, 19),
    "spacetree's file": (lambda n: Spacetree(2, n).write_vtk("u.vtkhdf"), 5, 6),
    "grid_mesh": (lambda n: grid_mesh("quad", n), 600, 10**6),
    "first mesh": (lambda n: Refiner(grid_mesh("quad", n)), 150, 500),
    "adapt": (lambda n: refined(Refiner(grid_mesh("tetra", 2)), lambda r: r.adapt(1), n), 4, 9),
    "basis": (lambda n: SkfemSpace(Refiner(grid_mesh("hexahedron", n)).mesh, order=4), 15, 32),
}


@pytest.mark.parametrize("name", WORK)
def test_the_library_refuses_what_is_too_large_but_not_what_just_fits(name, monkeypatch):
    work, tried, too_large = WORK[name]
    tracemalloc.start()
    work(tried)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    in_a_job(monkeypatch, peak)
    work(tried)
    in_a_job(monkeypatch, 100 * MB)
    with pytest.raises(MemoryError, match=r"would need at least .* has 100 MB") as refusal:
        work(too_large)
    assert isinstance(refusal.value, bx.BoxamrError)


def test_gmres_stops_before_its_basis_outgrows_the_memory(monkeypatch):
    in_a_job(monkeypatch, 20 * MB)
    with pytest.raises(MemoryError, match="vectors for GMRES"):
        bx.gmres(lambda x: 2 * x, np.ones(2 * MB), np.zeros(2 * MB))


@pytest.mark.parametrize(("shape", "side"), [((64, 64), 1), ((256, 256), 4), ((48, 48, 48), 4)])
def test_the_estimate_for_small_boxes_is_near_their_cost_and_below_it(shape, side):
    class Filling(Still):
        def advance(self, time, dt):
            list(self.fill_patches(time))

    inputs = {"amr.n_cell": shape, "amr.max_grid_size": side, "amr.blocking_factor": 1}
    tracemalloc.start()
    amr = bx.Amr(Filling, inputs | {"geometry.prob_hi": [1] * len(shape), "max_step": 1})
    amr.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    level, sides = amr.levels[0], bounds.vector([side] * len(shape), unused=1)
    rules = LevelRules(level.geometry, 1, sides, sides, sides)
    assert peak / 3 < base_level_bytes(rules, [Still.state]) < peak
    assert peak / 4 < level_bytes(0, level.boxes, [Still.state]) < peak


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("advection amr.n_cell=800 800 amr.max_level=0 amr.max_grid_size=1", "amr.n_cell"),
        ("diffusion amr.n_cell=1600 1600", "amr.n_cell"),
        ("poisson amr.n_cell=1000000 1000000 1000000", "amr.n_cell"),
        ("poisson amr.n_cell=32 32 amr.ref_ratio=4 amr.max_level=20", "amr.max_level"),
        ("boundary_layer amr.n_cell=1000000 1000000", "amr.n_cell"),
        (
            "boundary_layer amr.max_level=25 prob.threshold=1e-300 prob.epsilon=1 solver.rtol=0.5",
            "amr.max_level",
        ),
        ("tree_poisson tree.level=11", "tree.level"),
        ("tree_poisson tree.adaptations=20 tree.threshold=0 solver.rtol=0.5", "tree.adaptations"),
        ("peano_poisson prob.domain=sphere tree.level=13", "tree.level"),
        ("peano_poisson prob.domain=sphere tree.boundary_levels=10", "tree.boundary_levels"),
        ("peano_poisson tree.level=4", "tree.write_vtk"),
        ("unstructured_heat mesh.n_cell=1000000", "mesh.n_cell"),
        ("unstructured_heat mesh.refine=uniform mesh.unknowns=1000000000", "mesh.unknowns"),
        ("unstructured_stokes mesh.refine=uniform mesh.unknowns=1000000000", "mesh.unknowns"),
    ],
)
def test_an_app_names_the_key_and_the_sizes_in_one_line(words, key, monkeypatch, capsys):
    in_a_job(monkeypatch, 100 * MB)
    with pytest.raises(SystemExit, match="1"):
        main(["run", *words.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert f"{key}: " in line
    assert "B of memory" in line
    assert "100 MB" in line


def test_ranks_refuse_together_in_one_line():
    words = "-m boxamr run peano_poisson prob.domain=sphere tree.boundary_levels=10"
    result = run_python(3, *words.split(), check=False, time_limit=60)
    assert result.stderr.count("error: ") == 1
    assert "tree.boundary_levels: a tree of" in result.stderr
