import contextlib
import errno
import hashlib
import os
import re
import resource
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import boxamr as bx
from support import ROOT
from support.problems import Advection, advection
from support.ranks import on_ranks, written_on_ranks

FILES = ("index.h5", "data_00000.h5", "data_00001.h5", "SHA256SUMS")


def write_two():
    advection({"max_step": 2, "amr.check_int": 2}).run()


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return written_on_ranks(tmp_path_factory.mktemp("run"), 2, write_two)


@pytest.fixture
def second(originals):
    shutil.copytree(originals, ".", dirs_exist_ok=True)
    return Path("chk00002")


def truncate(path):
    os.truncate(path, path.stat().st_size // 2 + 1)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) * 2 // 3] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [truncate, flip_a_bit, Path.unlink])
@pytest.mark.parametrize("name", FILES)
def test_damage_is_refused_by_name_and_passed_over_by_latest(second, name, damage):
    damage(second / name)
    with pytest.raises(bx.FileError, match=re.escape(name)):
        advection({"amr.restart": second})
    with pytest.warns(bx.FileWarning, match=f"chk00002.*{name}"):
        assert advection({"amr.restart": "latest"}).restarted_from == Path("chk00000")


def test_a_later_format_is_refused_and_not_passed_over(second):
    sums, index = second / "SHA256SUMS", second / "index.h5"
    before = hashlib.sha256(index.read_bytes()).hexdigest()
    with h5py.File(index, "r+") as file:
        file.attrs["format_version"] = 99
    sums.write_text(
        sums.read_text().replace(before, hashlib.sha256(index.read_bytes()).hexdigest())
    )
    with pytest.raises(bx.FileError, match="format version 99.*upgrade"):
        advection({"amr.restart": "latest"})


def test_a_checkpoint_carries_its_inputs(second):
    amr = bx.Amr(Advection, bx.Inputs.from_text(bx.Checkpoint(second).inputs), ["amr.check_int=-1"])
    assert amr.run()["checksum"] == advection({"amr.restart": second}).checksum()


def test_the_last_checkpoint_equals_a_periodic_one():
    for folder, last, interval in (("a", 4, 100), ("b", 6, 2)):
        advection({"amr.output_dir": folder, "max_step": last, "amr.check_int": interval}).run()
    a, b = (advection({"amr.restart": f"{folder}/chk00004"}) for folder in "ab")
    assert (a.checksum(), a.step()) == (b.checksum(), b.step())


def test_check_keep_removes_only_this_runs_checkpoints_across_restarts():
    advection().write_checkpoint("chk00099")
    kept = {"amr.check_int": 1, "amr.check_keep": 2}
    advection(kept | {"max_step": 3}).run()
    advection(kept | {"max_step": 6, "amr.restart": "latest"}).run()
    assert sorted(map(str, Path().iterdir())) == ["chk00005", "chk00006", "chk00099"]


def fill_the_disk_on_the_last_rank():
    """Files of that rank can no longer grow, as on a full disk."""
    amr = advection({"amr.check_int": 1, "amr.plot_format": ("amrex", "vtkhdf")})
    amr.step()
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits, messages = resource.getrlimit(resource.RLIMIT_FSIZE), []
    if amr.comm.rank == amr.comm.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    writers = (amr.write_checkpoint, amr.write_plotfile, amr.step)
    for write in writers:
        with pytest.raises(bx.FileError) as failure:
            write()
        messages.append(str(failure.value))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    return messages


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failed_write_destroys_nothing(ranks):
    names = ("chk00001", "plt00001.vtkhdf", "chk00002")
    expected = [f"cannot write {name}: {os.strerror(errno.EFBIG)}" for name in names]
    assert on_ranks(ranks, fill_the_disk_on_the_last_rank) == [expected] * ranks
    assert sorted(map(str, Path().iterdir())) == ["chk00000", "chk00001"]
    assert advection({"amr.restart": "latest"}).steps == 1


def test_an_unwritable_directory_stops_the_run_before_step_1():
    Path("occupied").touch()
    amr = advection({"amr.output_dir": "occupied/run", "amr.check_int": 50, "max_step": 60})
    with pytest.raises(bx.FileError, match="cannot write to the output directory occupied/run"):
        amr.run()
    assert amr.steps == 0


class Frozen(bx.AmrLevel):
    """The level of tests/io/format_1. Neither may ever change."""

    state = (bx.State(["a", "b"]), bx.State(["c"], name="other"))
    inputs_of_the_file = {
        "amr": {"n_cell": (8, 4), "max_level": 1, "blocking_factor": 4, "max_grid_size": 4},
        "geometry": {"prob_hi": (2, 1), "is_periodic": (1, 0)},
    }

    def init_data(self, patch):
        x, y = patch.centers
        patch["a"], patch["b"], patch["c"] = x, y, x * y

    def estimate_dt(self):
        return 0.25 / 2**self.level

    def advance(self, time, dt):
        for patch in self.patches():
            patch["a"] += dt

    def tag_cells(self, patch):
        return patch.centers[0] == 0.625

    def checkpoint_data(self):
        return {"table": np.arange(3) + self.level}

    def post_restart(self, data):
        self.restored = data


@pytest.mark.parametrize("name", ["checkpoint", "plotfile"])
def test_files_of_format_1_open_whole(name):
    path = ROOT / "tests/io/format_1" / name
    amr = bx.Amr(Frozen, Frozen.inputs_of_the_file, {"amr.restart": path})
    assert (amr.time, amr.dt, amr.cells_advanced) == (0.75, 0.25, 3 * (32 + 2 * 64))
    assert [(level.steps, level.boxes.size) for level in amr.levels] == [(3, 32), (6, 64)]
    for level in amr.levels:
        assert level.restored["table"].tolist() == [level.level + n for n in range(3)]
        for patch in level.patches():
            x, y = patch.centers
            np.testing.assert_equal([patch[field] for field in "abc"], [x + 0.75, y, x * y])
    assert amr.step() == 0.25


def test_a_checkpoint_opens_while_the_user_has_its_files_open():
    path = shutil.copytree(ROOT / "tests/io/format_1/checkpoint", "copy")
    with contextlib.ExitStack() as stack:
        for name in Path(path).glob("*.h5"):
            stack.enter_context(h5py.File(name))
        data = bx.Checkpoint(path)
        assert np.isfinite(data.read_level(data.fields[0])).all()
