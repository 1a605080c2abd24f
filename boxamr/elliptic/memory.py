"""Estimates from below the bytes that a rank needs for a composite grid, a field and a solver."""

from collections.abc import Sequence

from boxamr.balance import DistributionMapping
from boxamr.index import BoxArray, bounds

# Measured: a box's corners, owner and place in the index, which every rank has.
_PER_BOX = 200
# The residual and the correction; on a level also u and rhs.
_ARRAYS_PER_GRID, _ARRAYS_PER_LEVEL = 2, 4


def grid_bytes(regions: Sequence[BoxArray], max_grid_size: Sequence[int], ranks: int) -> float:
    """For the boxes that the regions would be cut into, and an even share of one field."""
    counts = [
        (bounds.shapes(level.bounds)[:, : level.dim] / max_grid_size).clip(1).prod(axis=1).sum()
        for level in regions
    ]
    cells = sum(level.size for level in regions)
    return float(_PER_BOX * sum(counts) + 8 * cells / ranks)


def own_points(boxes: BoxArray, mapping: DistributionMapping, ghosts: Sequence[int]) -> float:
    """In this rank's boxes, with that many ghost cells along each axis."""
    own = boxes.bounds[mapping.owners == mapping.comm.rank]
    return float((bounds.shapes(own) + 2.0 * bounds.vector(ghosts)).prod(axis=1).sum())


def solver_bytes(
    boxes: Sequence[BoxArray], mappings: Sequence[DistributionMapping], has_base: bool = True
) -> float:
    dim = boxes[0].dim
    # The solver joins boxes along x, which leaves few ghost cells there.
    ghosts = [0, 1, 1][:dim]
    points = [own_points(*level, ghosts) for level in zip(boxes, mappings, strict=True)]
    under_level_0 = own_points(boxes[0], mappings[0], [0]) / (2**dim - 1) if has_base else 0
    return 8 * (_ARRAYS_PER_LEVEL * sum(points) + _ARRAYS_PER_GRID * under_level_0)
