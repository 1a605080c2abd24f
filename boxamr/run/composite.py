"""Values of the hierarchy as a whole, taken from the finest cells at each place.

All functions are collective.
"""

import math
from collections.abc import Sequence

import numpy as np

from boxamr._kernels import Floats
from boxamr.amr.record import LevelRecord
from boxamr.data import MultiFab
from boxamr.data.uncovered import Quadrature
from boxamr.index import bounds
from boxamr.io.dataset import DistributedDataset


def integral(levels: Sequence[LevelRecord], field: str) -> float:
    """Of a field over the domain. The sum is rounded once."""
    found = []
    for level in levels:
        geometry = level.geometry
        if field in level.fields.state_of and not geometry.axisymmetric:
            values = level.data[level.fields.state_of[field]].new.stored
        else:
            values = level.physics.derive(field)
        if geometry.axisymmetric:
            radial_indices = bounds.points(level.boxes.bounds[values.layout.local])[:, 0]
            values.buffer[:] *= geometry.volumes(radial_indices) / geometry.cell_volume
        found.append(values)
    quadrature = Quadrature(found, [level.geometry for level in levels])
    return quadrature.integral([data.buffer for data in found], found[0].component_index(field))


def sample(
    levels: Sequence[LevelRecord], fields: Sequence[str], points: Sequence[Sequence[float]]
) -> Floats:
    """values[point, field] of the finest cells that hold the points."""
    base = levels[0].geometry
    positions = np.array(points, dtype=np.float64)
    if not positions.ndim or positions.size != len(positions) * base.dim:
        example = tuple((a + b) / 2 for a, b in zip(base.lo, base.hi, strict=True))
        raise ValueError(
            f"points must be a list of points with {len(example)} coordinates each, even if there "
            f"is only one, such as [{example}]; not an array of shape {positions.shape}"
        )
    positions = positions.reshape(len(positions), base.dim)
    if not base.holds(positions):
        raise ValueError(f"the points must lie between {base.lo} and {base.hi}")
    result, pending = np.full((len(points), len(fields)), math.nan), np.arange(len(points))
    for level in reversed(levels):
        geometry = level.geometry
        cells = np.zeros((len(pending), 3), dtype=np.int64)
        last = np.subtract(geometry.domain.shape, 1)
        cells[:, : base.dim] = np.minimum((positions[pending] - geometry.lo) // geometry.dx, last)
        found = level.boxes.index.overlaps(bounds.of_points(cells))
        if len(found.box):
            values = level.physics.derive(fields)
            mine = values.layout.owners[found.box] == values.comm.rank
            windows = values.layout.windows(found.box[mine], found.bounds[mine, 0])
            start, corner, stride = windows[:, [0, 1, 4], None].transpose(1, 0, 2)
            own = values.buffer[start * len(fields) + corner + stride * np.arange(len(fields))]
            for rows, part in values.comm.allgather((pending[found.query[mine]], own)):
                result[rows] = part
        pending = np.delete(pending, found.query)
    return result


def live_dataset(levels: Sequence[LevelRecord]) -> DistributedDataset:
    """The state and derived fields of the present step."""
    base, steps = levels[0], [level.steps for level in levels]

    def find(field: str, level: int) -> MultiFab:
        if base.steps != steps[0]:
            raise RuntimeError("the run has moved on: ask for amr.dataset() again")
        return levels[level].physics.derive(field)

    data, geometries = [lev.first.latest for lev in levels], [lev.geometry for lev in levels]
    name, fields = type(base.physics).__name__, base.physics.fields
    return DistributedDataset(name, fields, data, geometries, find, base.time, steps)
