"""Puts a mesh in the form that meshio's writers for Gmsh need."""

import meshio
import numpy as np

from boxamr._kernels import Array
from boxamr.unstructured.importing import PHYSICAL

_GEOMETRICAL = "gmsh:geometrical"


def for_gmsh(mesh: meshio.Mesh, file_format: str | None) -> tuple[meshio.Mesh, str]:
    """The mesh, and meshio's name for the version to write: the one asked for, if any.

    Version 2.2 is the simpler, but meshio cannot read its data on several blocks of elements.
    """
    point_data = {name: _view(values) for name, values in mesh.point_data.items()}
    data = {name: list(map(_view, v)) for name, v in mesh.cell_data.items() if name != PHYSICAL}
    tags = mesh.cell_data.get(PHYSICAL) or [np.zeros(len(block)) for block in mesh.cells]
    tags = [own.astype(np.int32) for own in tags]
    entities = [
        (number, np.flatnonzero(tags[number] == tag))
        for number in range(len(tags))
        for tag in np.unique(tags[number])
    ]
    name = file_format or ("gmsh" if data and len(entities) <= len(mesh.points) else "gmsh22")
    data[PHYSICAL] = tags
    cells = mesh.cells
    if name == "gmsh22":
        data[_GEOMETRICAL] = [np.maximum(own, 1) for own in tags]
    else:
        if len(entities) > len(mesh.points):
            raise ValueError("Gmsh 4 needs as many nodes as groups: write the format gmsh22")
        cells = [meshio.CellBlock(cells[n].type, cells[n].data[rows]) for n, rows in entities]
        data = {key: [values[n][rows] for n, rows in entities] for key, values in data.items()}
        data[_GEOMETRICAL] = [np.full(len(block), n) for n, block in enumerate(cells, 1)]
        # meshio writes only entities that have a node, and keeps node data only in this order.
        pairs = np.array(sorted((block.dim, n) for n, block in enumerate(cells, 1)))
        point_data["gmsh:dim_tags"] = pairs[np.minimum(range(len(mesh.points)), len(pairs) - 1)]
    return meshio.Mesh(mesh.points, cells, point_data, data, mesh.field_data), name


def _view(values: Array) -> Array:
    """Gmsh's fields are real, and its vectors have three components."""
    real = values.astype(np.float64)
    return np.pad(real, [(0, 0), (0, 1)]) if real.shape[1:] == (2,) else real
