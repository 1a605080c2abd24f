"""Files and pictures of the leaves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boxamr._kernels import Array
from boxamr.index.curves import peano
from boxamr.io.vtk.cells import write_cells
from boxamr.parallel import Communicator
from boxamr.paths import PathLike
from boxamr.pictures.cells import RootFigure, plot_cells
from boxamr.tree.peano.frame import Frame, cells_per_axis, corner_offsets
from boxamr.tree.peano.visits import Leaves

# Beyond this many cells in a picture, the curve would blacken it.
_LONGEST_CURVE = 20_000


def _cell_fields(leaves: Leaves, comm: Communicator) -> dict[str, Array]:
    ranks = np.full(len(leaves.levels), comm.rank)
    return {"level": leaves.levels, "rank": ranks, "inside": leaves.inside}


def write_leaves(path: PathLike, leaves: Leaves, frame: Frame, comm: Communicator) -> Path:
    dim, depth = frame.dim, int(leaves.levels.max(initial=0))
    corners = leaves.indices[:, None] + corner_offsets(dim)
    corners = (corners * cells_per_axis(depth - leaves.levels)[:, None, None]).reshape(-1, dim)
    keys = np.ravel_multi_index(tuple(corners.T), [3**depth + 1] * dim)
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return write_cells(
        path,
        frame.points(corners[firsts], depth).T,
        numbers.reshape(-1, 2**dim),
        cell_data=_cell_fields(leaves, comm),
        point_data={"u": leaves.values.ravel()[firsts]},
        comm=comm,
    )


def plot_leaves(
    fields: Sequence[str], output: PathLike | None, leaves: Leaves, frame: Frame, comm: Communicator
) -> RootFigure:
    known = {"u": np.where(leaves.inside, leaves.values.mean(axis=1), np.nan)}
    known |= _cell_fields(leaves, comm)
    for name in fields:
        if name not in known:
            raise ValueError(f"a spacetree has no field {name!r}: there are {', '.join(known)}")
    plane, indices = Frame(frame.lo[:2], frame.hi[:2]), leaves.indices[:, :2]
    ring = corner_offsets(2)[[0, 1, 3, 2]]
    polygons = np.stack([plane.points(indices + step, leaves.levels).T for step in ring], axis=1)
    has_curve = comm.sum(len(polygons)) <= _LONGEST_CURVE and set(fields) != {"u"}
    line = None
    if has_curve:
        # The curve through a cube, seen along z, is the curve through a square.
        depth = int(leaves.levels.max(initial=0))
        places = peano(indices * cells_per_axis(depth - leaves.levels)[:, None], depth)
        line = polygons.mean(axis=1)[np.argsort(places)]
    shown = {name: known[name] for name in fields}
    return plot_cells(polygons, shown, output, comm=comm, line=line)
