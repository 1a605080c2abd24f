"""Saved trees: a directory with one HDF5 file and its SHA-256 sum. docs/tree.md has the format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import boxamr.tree.threaded.keys as cell_keys
from boxamr._kernels import Floats, Ints
from boxamr.errors import FileError, explaining
from boxamr.index import Geometry
from boxamr.io.checkpoint.format import SUMS, digest, readable_version, sums_text
from boxamr.io.hdf5 import extending, reading
from boxamr.io.staging import Staging
from boxamr.parallel import Communicator
from boxamr.paths import PathLike
from boxamr.tree.threaded.arguments import check_field_name
from boxamr.tree.threaded.domain import root_cell
from boxamr.tree.threaded.leaves import Leaves, check_size
from boxamr.tree.threaded.mesh import Mesh
from boxamr.tree.threaded.partition import even_share

FORMAT = "boxamr threaded tree"
FORMAT_VERSION = 1
DATA = "tree.h5"


def _sums(directory: Path) -> str:
    return sums_text({DATA: digest(directory / DATA)})


def save(path: PathLike, leaves: Leaves, fields: Mapping[str, Floats]) -> Path:
    comm, root, first = leaves.comm, leaves.root, leaves.n_before
    arrays = {"keys": leaves.keys} | {f"fields/{name}": values for name, values in fields.items()}

    def write_share(_: int) -> None:
        with extending(staging.temporary / DATA) as file:
            if comm.rank == 0:
                file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
                periodic = np.array(root.periodic, np.int64)
                file.attrs.update(lo=root.lo, hi=root.hi, periodic=periodic)
                file.create_group("fields", track_order=True)
                for name, values in arrays.items():
                    file.create_dataset(name, (leaves.total,), values.dtype.newbyteorder("<"))
            for name, values in arrays.items():
                file[name][first : first + len(values)] = values

    with Staging(path, comm) as staging:
        staging.on_root(staging.temporary.mkdir)
        staging.in_turns(1, write_share)
        staging.on_root(lambda: staging.write_text(SUMS, _sums(staging.temporary)))
    return staging.path


def load(path: Path, comm: Communicator) -> tuple[Mesh, dict[str, Floats]]:
    comm.on_root(lambda: _verify(path), FileError)
    try:
        with (
            comm.sharing_errors(FileError, KeyError, TypeError, ValueError),
            explaining(f"read {path}"),
            reading(path / DATA) as file,
        ):
            root, keys, fields = _read_share(path, file, comm)
        _check_tiling(keys, root.dim, comm)
        return Mesh(Leaves(keys, root, comm)), fields  # which checks the 2:1 rule
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(f"cannot load the tree {path}: {error}") from None


def _verify(path: Path) -> None:
    """The HDF5 library is never shown a file that fails this."""
    with explaining(f"read the tree {path}"):
        if path.exists() and not (path / DATA).exists():
            raise FileError(f"{path} is not a saved tree: it has no {DATA}")
        if _sums(path) != (path / SUMS).read_text("ascii", errors="replace"):
            raise FileError(f"{path / DATA} is damaged: it does not have the checksum in {SUMS}")


def _read_share(
    path: Path, file: Any, comm: Communicator
) -> tuple[Geometry, Ints, dict[str, Floats]]:
    if file.attrs["format"] != FORMAT:
        raise ValueError(f"its format is {file.attrs['format']!r}")
    readable_version(path, file.attrs, FORMAT_VERSION)
    lo, hi, periodic = (file.attrs[name].tolist() for name in ("lo", "hi", "periodic"))
    root = root_cell(len(lo), lo, hi, periodic)
    count = len(file["keys"])
    first, end = even_share(count, comm)
    check_size(end - first)
    needed = 8 * (1 + len(file["fields"])) * (end - first)
    Communicator().check_memory(f"its {count:,} leaves", needed)

    def share(name: str, kind: type) -> Any:
        if file[name].shape != (count,):
            raise ValueError(f"{name} does not have one value per leaf")
        return file[name][first:end].astype(kind, casting="safe", copy=False)

    for name in file["fields"]:
        check_field_name(name)
    fields = {name: share(f"fields/{name}", np.float64) for name in file["fields"]}
    return root, share("keys", np.int64), fields


def _check_tiling(keys: Ints, dim: int, comm: Communicator) -> None:
    if comm.any(not cell_keys.are_valid(keys, dim) or cell_keys.ROOT in keys):
        raise ValueError("some of its keys name no leaf")
    firsts, ends = cell_keys.spans_of(keys, dim)
    limits = np.concatenate(comm.allgather(np.append(firsts[:1], ends[-1:])))
    joints = np.concatenate([[0], limits, [cell_keys.curve_length(dim)]])
    if comm.any(bool((firsts[1:] != ends[:-1]).any() or (joints[::2] != joints[1::2]).any())):
        raise ValueError("its leaves do not tile the domain in the order of the curve")
