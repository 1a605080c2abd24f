"""Writes lists of cells as VTKHDF files of type UnstructuredGrid, which ParaView opens."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Array
from boxamr.io.hdf5 import extending
from boxamr.io.staging import Staging
from boxamr.parallel import Communicator
from boxamr.paths import PathLike

Fields = Mapping[str, ArrayLike]

# By the number of corners: VTK's code, and its order of them.
_SHAPES = {4: (9, [0, 1, 3, 2]), 8: (12, [0, 1, 3, 2, 4, 5, 7, 6])}


def write_cells(
    path: PathLike,
    points: ArrayLike,
    cells: ArrayLike,
    *,
    cell_data: Fields | None = None,
    point_data: Fields | None = None,
    comm: Communicator,
) -> Path:
    """Write each rank's quadrilaterals or hexahedra as one part of one file. Collective.

    cells[n, corner] index this rank's points[n, axis], with x running fastest over the corners.
    """
    with comm.sharing_errors(ValueError):
        arrays = _arrays(np.asarray(points), np.asarray(cells), cell_data or {}, point_data or {})

    def append(_: int) -> None:
        with extending(staging.temporary) as file:
            root = file.require_group("VTKHDF")
            root.attrs["Version"] = [2, 0]
            root.attrs["Type"] = np.bytes_("UnstructuredGrid")
            for name, values in arrays.items():
                if name not in root:
                    rest = values.shape[1:]
                    shapes = {"maxshape": (None, *rest), "chunks": (4096, *rest)}
                    root.create_dataset(name, (0, *rest), values.dtype, **shapes)
                end = len(root[name])
                root[name].resize(end + len(values), axis=0)
                root[name][end:] = values

    with Staging(path, comm) as staging:
        staging.in_turns(1, append)
    return staging.path


def _arrays(points: Array, cells: Array, cell_data: Fields, point_data: Fields) -> dict[str, Array]:
    code, order = _SHAPES[cells.shape[1]]
    arrays = {
        "NumberOfPoints": np.array([len(points)]),
        "NumberOfCells": np.array([len(cells)]),
        "NumberOfConnectivityIds": np.array([cells.size]),
        "Points": np.pad(points.astype(np.float64), [(0, 0), (0, 3 - points.shape[1])]),
        "Connectivity": cells[:, order].astype(np.int64).ravel(),
        "Offsets": np.arange(len(cells) + 1) * len(order),
        "Types": np.full(len(cells), code, dtype=np.uint8),
    }
    for group, fields, count in (("Cell", cell_data, cells), ("Point", point_data, points)):
        for name, field in fields.items():
            values = np.asarray(field)
            if "/" in name or "." in name or not name:
                raise ValueError(f"VTKHDF cannot hold a field called {name!r}: avoid / and .")
            if values.shape[:1] != (len(count),):
                raise ValueError(f"{name} needs a value for each of {len(count)} {group.lower()}s")
            kind = np.float64 if values.dtype.kind == "f" else np.int64
            arrays[f"{group}Data/{name}"] = values.astype(kind)
    return arrays
