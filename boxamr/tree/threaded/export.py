"""Turns leaves into lists of corners, for VTK files and pictures."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints
from boxamr.io.vtk.cells import write_cells
from boxamr.pictures.cells import plot_cells
from boxamr.tree.threaded.domain import positions
from boxamr.tree.threaded.keys import indices_of
from boxamr.tree.threaded.leaves import Leaves

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def labels(leaves: Leaves) -> dict[str, Ints]:
    return {"level": leaves.levels, "rank": np.full(len(leaves.keys), leaves.comm.rank)}


def _corners(leaves: Leaves) -> Ints:
    """On the finest level's grid, as [axis, leaf, corner], with x running fastest."""
    sides = np.arange(1 << leaves.dim) >> np.arange(leaves.dim)[:, None, None] & 1
    corners = indices_of(leaves.keys, leaves.dim)[:, :, None] + sides
    return np.asarray(corners << (leaves.finest_level - leaves.levels)[:, None])


def write_vtk(path: str | os.PathLike[str], leaves: Leaves, fields: Mapping[str, Floats]) -> Path:
    grid = (2**leaves.finest_level + 1,) * leaves.dim
    codes = np.ravel_multi_index(tuple(_corners(leaves)), grid)
    distinct, cells = np.unique(codes.ravel(), return_inverse=True)
    points = positions(leaves.root, np.array(np.unravel_index(distinct, grid)), leaves.finest_level)
    data = {**fields, **labels(leaves)}
    return write_cells(path, points.T, cells.reshape(codes.shape), cell_data=data, comm=leaves.comm)


def plot(
    leaves: Leaves,
    fields: Mapping[str, NDArray[Any]],
    output: str | os.PathLike[str] | None,
    line: Floats | None,
) -> "Figure | None":
    corners = _corners(leaves)[:, :, [0, 1, 3, 2]]
    is_shown = (corners[2:, :, 0] == 2 ** (leaves.finest_level - 1)).all(axis=0)
    points = positions(
        leaves.root, corners[:, is_shown].reshape(leaves.dim, -1), leaves.finest_level
    )
    shown = {name: values[is_shown] for name, values in fields.items()}
    return plot_cells(points[:2].T.reshape(-1, 4, 2), shown, output, comm=leaves.comm, line=line)
