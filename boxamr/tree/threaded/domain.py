"""Where cells lie in space."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats, Ints
from boxamr.index import Box, Geometry
from boxamr.index.geometry import Corner
from boxamr.tree.threaded.keys import DEEPEST


def root_cell(dim: int, lo: Corner, hi: Corner, periodic: bool | Sequence[bool]) -> Geometry:
    """The domain as one cell."""
    if dim not in DEEPEST:
        raise ValueError(f"dim must be 2 or 3, not {dim}")
    root = Geometry(Box((0,) * dim, (0,) * dim), lo, hi, periodic)
    # The solver squares volumes.
    if not all(1e-40 <= width <= 1e40 for width in root.dx):
        raise ValueError(f"the sides {root.dx} are too small or too large: choose other units")
    return root


def level_widths(root: Geometry, finest_level: int) -> Floats:
    """A cell's width as [axis, level]."""
    return np.outer(root.dx, 0.5 ** np.arange(finest_level + 1))


def positions(root: Geometry, indices: ArrayLike, levels: Ints | int) -> Floats:
    """The points[axis, n] at these distances from the low corner, in cells of those levels."""
    points = np.ldexp(indices, -np.asarray(levels, dtype=np.int32))
    points *= np.array(root.dx)[:, None]
    points += np.array(root.lo)[:, None]
    return np.asarray(points)
