"""Points the kernels to parts of a MultiFab."""

import numpy as np

from boxamr._kernels import Ints
from boxamr.data import MultiFab


def regions_of(data: MultiFab, pieces: Ints | None = None, ghosts: int = 0) -> Ints:
    """Rows of struct Region, for rows of (fab, lo xyz, shape xyz).

    The default is every fab's valid cells, and that many layers around them.
    """
    table, used = data.fab_table, np.arange(3) < data.dim
    if pieces is None:
        fabs, lo, shape = table, table[:, 1:4] - ghosts * used, table[:, 4:] + 2 * ghosts * used
    else:
        fabs, lo, shape = table[pieces[:, 0]], pieces[:, 1:4], pieces[:, 4:]
    strides = np.cumprod(fabs[:, 4:] + 2 * data.ghosts * used, axis=1)
    i, j, k = (lo - fabs[:, 1:4] + data.ghosts * used).T
    corner = i + j * strides[:, 0] + k * strides[:, 1]
    return np.ascontiguousarray(np.column_stack([fabs[:, 0], corner, strides, shape, lo]))
