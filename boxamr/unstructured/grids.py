"""A simple first mesh, for those who have no file."""

import math
from collections.abc import Callable, Sequence
from itertools import permutations

import meshio
import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Ints
from boxamr.index.geometry import Corner
from boxamr.parallel import Communicator
from boxamr.unstructured.importing import PHYSICAL
from boxamr.unstructured.shapes import KINDS, SHAPES


def grid_mesh(
    element: str,
    n_cell: int | Sequence[int],
    *,
    lo: Corner = 0,
    hi: Corner = 1,
    where: Callable[..., ArrayLike] | None = None,
) -> meshio.Mesh:
    """A rectangle or a brick, whose sides have the tags 1, 2, ... and the names x_lo, x_hi, ...

    `element` is "triangle" (two a cell), "quad", "mixed" (triangles in the left half), "tetra"
    (six a cell) or "hexahedron". where(x, y[, z]) says, by their centres, which cells to keep.
    """
    if element not in (*KINDS, "mixed"):
        raise ValueError(f"unknown element {element!r}: choose from {', '.join(KINDS)}, mixed")
    dim = 2 if element == "mixed" else SHAPES[KINDS[element]].dim
    simplex, cube = (shape for shape in SHAPES if shape.dim == dim)
    counts = np.array(checks.integers_per_axis("n_cell", n_cell, dim, 1))
    start, end = (
        np.array([checks.finite(name, x) for x in checks.per_axis(name, corner, dim)])
        for name, corner in (("lo", lo), ("hi", hi))
    )
    if (end <= start).any():
        raise ValueError(f"hi must exceed lo along every axis, but they are {hi} and {lo}")
    cells_in_all = math.prod(counts.tolist())
    per_cell = 8 * (math.factorial(dim) * simplex.size if element == simplex.name else cube.size)
    for_points = 16 * dim * math.prod((counts + 1).tolist())
    for_cells = cells_in_all * (per_cell if where is None else 8 * dim)
    Communicator().check_memory(f"a mesh of {cells_in_all:,} cells", for_points + for_cells)
    indices = np.indices(counts + 1).reshape(dim, -1).T
    points = start + (end - start) * (indices / counts)
    strides = np.append(np.cumprod(counts[:0:-1] + 1)[::-1], 1)
    origins = np.flatnonzero((indices < counts).all(axis=1))
    if where is not None:
        is_kept = np.asarray(where(*(points[origins] + points[origins + strides.sum()]).T / 2))
        if is_kept.shape != origins.shape or is_kept.dtype != bool or not is_kept.any():
            raise ValueError("where must return a boolean for each cell, and keep at least one")
        origins = origins[is_kept]

    limit = {simplex.name: counts[0], cube.name: 0, "mixed": counts[0] // 2}[element]
    is_cut = indices[origins, 0] < limit
    blocks = {
        simplex: (origins[is_cut, None, None] + _simplices(dim) @ strides).reshape(-1, dim + 1),
        cube: origins[~is_cut, None] + cube.corners.astype(np.int64) @ strides,
    }
    blocks = {shape: nodes for shape, nodes in blocks.items() if len(nodes)}
    # A face lies on a side if all its nodes have that side's bit.
    sides = np.stack([indices == 0, indices == counts], axis=2).reshape(len(points), -1)
    bits = (sides @ (1 << np.arange(2 * dim))).astype(np.uint8)
    faces, tags = [], []
    for shape, nodes in blocks.items():
        common = np.bitwise_and.reduce(bits[nodes][:, shape.faces.T], axis=1)
        rows, numbers = np.nonzero(common)
        faces.append(nodes[rows[:, None], shape.faces[numbers]])
        tags.append(np.frexp(common[rows, numbers])[1].astype(np.int64))
    cells = [(shape.name, nodes) for shape, nodes in blocks.items()]
    names = [f"{axis}_{side}" for axis in "xyz"[:dim] for side in ("lo", "hi")]
    regions = [np.ones(len(nodes), dtype=np.int64) for nodes in blocks.values()]
    return meshio.Mesh(
        points,
        [*cells, (shape.face_name, np.concatenate(faces))],
        cell_data={PHYSICAL: [*regions, np.concatenate(tags)]},
        field_data={name: np.array([tag, dim - 1]) for tag, name in enumerate(names, 1)},
    )


def _simplices(dim: int) -> Ints:
    """Kuhn's cut of the unit cube, [simplex, corner, axis], all positively oriented."""
    steps = np.eye(dim, dtype=np.int64)[list(permutations(range(dim)))]
    corners = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    is_negative = np.linalg.det(steps) < 0
    corners[is_negative, -2:] = corners[is_negative, -2:][:, ::-1]
    return corners
