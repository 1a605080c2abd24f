"""Turns leaves into lists of corners, for VTK files and pictures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from boxamr._kernels import Array, Floats, Ints
from boxamr.io.vtk.cells import write_cells
from boxamr.paths import PathLike
from boxamr.pictures.cells import RootFigure, plot_cells
from boxamr.tree.threaded.domain import positions
from boxamr.tree.threaded.keys import indices_of
from boxamr.tree.threaded.leaves import Leaves


def labels(leaves: Leaves) -> dict[str, Ints]:
    return {"level": leaves.levels, "rank": np.full(len(leaves.keys), leaves.comm.rank)}


def _corners(leaves: Leaves) -> Ints:
    """On the finest level's grid, as [axis, leaf, corner], with x running fastest."""
    sides = np.arange(1 << leaves.dim) >> np.arange(leaves.dim)[:, None, None] & 1
    corners = indices_of(leaves.keys, leaves.dim)[:, :, None] + sides
    return np.asarray(corners << (leaves.finest_level - leaves.levels)[:, None])


def write_vtk(path: PathLike, leaves: Leaves, fields: Mapping[str, Floats]) -> Path:
    grid = (2**leaves.finest_level + 1,) * leaves.dim
    codes = np.ravel_multi_index(tuple(_corners(leaves)), grid)
    distinct, cells = np.unique(codes.ravel(), return_inverse=True)
    points = positions(leaves.root, np.array(np.unravel_index(distinct, grid)), leaves.finest_level)
    data = {**fields, **labels(leaves)}
    return write_cells(path, points.T, cells.reshape(codes.shape), cell_data=data, comm=leaves.comm)


def plot(
    leaves: Leaves, fields: Mapping[str, Array], output: PathLike | None, line: Floats | None
) -> RootFigure:
    corners = _corners(leaves)[:, :, [0, 1, 3, 2]]
    is_shown = (corners[2:, :, 0] == 2 ** (leaves.finest_level - 1)).all(axis=0)
    indices = corners[:, is_shown].reshape(leaves.dim, -1)
    points = positions(leaves.root, indices, leaves.finest_level)
    shown = {name: values[is_shown] for name, values in fields.items()}
    return plot_cells(points[:2].T.reshape(-1, 4, 2), shown, output, comm=leaves.comm, line=line)
