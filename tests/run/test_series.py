"""A run resumes and removes the checkpoints of its own series, and no others."""

import hashlib
import json
import shutil
from pathlib import Path

import h5py
import pytest

import boxamr as bx
from support.problems import advection

SMALL = {"amr.n_cell": (16, 16), "amr.max_level": 0, "amr.check_int": 2}
LATEST = {"amr.restart": "latest"}
KEEP_1 = {"amr.check_keep": 1}


def run(last, changes=None):
    amr = advection(SMALL | {"max_step": last} | (changes or {}))
    amr.run()
    return amr


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def rewrite(path, change):
    """Apply `change` to a checkpoint's history, and keep its sums right."""
    index, sums = Path(path, "index.h5"), Path(path, "SHA256SUMS")
    before = hashlib.sha256(index.read_bytes()).hexdigest()
    with h5py.File(index, "r+") as file:
        history = json.loads(file["history"][()])
        change(history)
        del file["history"]
        file["history"] = json.dumps(history)
    after = hashlib.sha256(index.read_bytes()).hexdigest()
    sums.write_text(sums.read_text().replace(before, after))


def make_unmarked(*order):
    """As the first release wrote them: no marks, and each lists all those before it."""
    kept = []
    for name in order:

        def change(history):
            for key in ("step", "digits", "removable", "directory"):
                history.pop(key, None)
            history["kept"] = kept

        rewrite(name, change)
        kept.append((name, bx.Checkpoint(name).written))


@pytest.mark.parametrize("is_marked", [True, False])
@pytest.mark.parametrize(("ours", "theirs"), [("c1", "c10"), ("c10", "c1"), ("c", "c0")])
def test_jobs_whose_prefixes_end_in_digits_keep_apart(ours, theirs, is_marked):
    run(4, {"amr.check_file": theirs, "amr.file_name_digits": 7})
    others = names()
    if not is_marked:
        make_unmarked(*others)
    job = LATEST | KEEP_1 | {"amr.check_file": ours}
    assert run(2, job).restarted_from is None
    assert run(6, job).restarted_from == Path(f"{ours}00002")
    assert names() == sorted([*others, f"{ours}00006"])


def test_a_series_outlives_its_number_of_digits():
    job = LATEST | KEEP_1 | {"amr.check_file": "saved/c"}
    run(10, job | {"amr.file_name_digits": 1})
    assert run(12, job | {"amr.file_name_digits": 3}).restarted_from == Path("saved/c10")
    assert names("saved") == ["c012"]


@pytest.mark.parametrize(("form", "suffix"), [("amrex", ""), ("vtkhdf", ".vtkhdf")])
def test_a_name_that_another_job_has_is_left_to_it(form, suffix):
    def job(number):
        files = {"amr.check_file": f"c{number}", "amr.plot_file": f"p{number}"}
        plots = {"amr.plot_int": 12, "amr.plot_format": form, "amr.file_name_digits": 1}
        return LATEST | KEEP_1 | files | plots

    run(2, job(11))
    run(12, job(1))
    plots = [f"{name}{suffix}" for name in ("p10", "p1012", "p110", "p112")]
    assert names() == ["c1012", "c112", *plots]
    assert [advection(SMALL | job(number)).steps for number in (1, 11)] == [12, 2]


def test_latest_finds_checkpoints_that_a_program_numbered_itself():
    run(3, {"amr.check_int": -1}).write_checkpoint("chk1")
    assert advection(SMALL | LATEST).steps == 3
    assert advection(SMALL | LATEST | {"amr.check_file": "ch"}).restarted_from is None


@pytest.mark.parametrize("source", ["spun_up", "chk00004.bak", "chk99999", "backup/chk00004"])
def test_what_a_run_restarts_from_stays_unless_it_is_of_the_series(source):
    amr = run(4)
    if source == "spun_up":
        amr.write_checkpoint(source)
    else:
        shutil.copytree("chk00004", source)
    run(8, KEEP_1 | {"amr.restart": source})
    assert names() == sorted(["chk00008", Path(source).parts[0]])
    bx.Checkpoint(source).verify()


def test_a_checkpoint_that_was_asked_for_stays_under_its_usual_name():
    amr = advection(SMALL | KEEP_1 | {"max_step": 3})
    first = amr.write_checkpoint()
    amr.run()
    last = amr.write_checkpoint()
    assert run(8, LATEST | KEEP_1).restarted_from == last
    assert sorted(Path().glob("chk?????")) == [first, last, Path("chk00008")]


@pytest.mark.parametrize("branch", [{"amr.check_file": "branch"}, {"amr.output_dir": "branch"}])
def test_a_branch_leaves_its_parent_and_copies_of_it(branch):
    run(4)
    shutil.copytree("chk00002", "branch/chk00002")
    before = set(Path().glob("**/chk*"))
    run(8, KEEP_1 | branch | {"amr.restart": "chk00004"})
    run(10, KEEP_1 | branch | LATEST)
    (added,) = set(Path().glob("**/*000??")) - before
    assert added.name.endswith("00010")
    assert all(path.exists() for path in before)


def test_a_copy_of_a_directory_prunes_itself_alone():
    run(4, {"amr.output_dir": "a"})
    shutil.copytree("a", "b")
    run(6, LATEST | KEEP_1 | {"amr.output_dir": "b"})
    assert (names("a"), names("b")) == (["chk00000", "chk00002", "chk00004"], ["chk00006"])


def test_links_and_what_they_name_stay():
    run(2, {"amr.output_dir": "a"})
    Path("b").mkdir()
    for name in names("a"):
        Path("b", name).symlink_to(f"../a/{name}")
    run(6, LATEST | KEEP_1 | {"amr.output_dir": "b"})
    assert names("b") == ["chk00000", "chk00002", "chk00006"]
    Path("a/good").symlink_to("chk00002")
    run(6, KEEP_1 | {"amr.output_dir": "a", "amr.restart": "good"})
    assert names("a") == ["chk00002", "chk00006", "good"]


@pytest.mark.parametrize("first_job", [{}, LATEST, {"amr.check_int": -1, "amr.check_per": 0.05}])
def test_unmarked_checkpoints_are_resumed_and_pruned(first_job):
    run(5, first_job)
    make_unmarked(*names())
    assert run(8, LATEST | KEEP_1).restarted_from == Path("chk00005")
    assert names() == ["chk00008"]


def test_an_unmarked_list_is_not_trusted():
    amr = run(3, {"amr.check_int": -1})
    precious = [amr.write_checkpoint(name).name for name in ("spun_up", None)]
    run(6, {"amr.restart": "chk00003"})
    make_unmarked(*precious, "chk00004", "chk00006")
    run(8, LATEST | KEEP_1)
    assert names() == sorted([*precious, "chk00008"])
