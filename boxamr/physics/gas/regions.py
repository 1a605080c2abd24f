"""Points the kernels to parts of a MultiFab."""

import numpy as np

from boxamr._kernels import Ints
from boxamr._kernels.planning import regions_in_fabs
from boxamr.data import MultiFab


def regions_of(data: MultiFab, pieces: Ints | None = None, ghosts: int = 0) -> Ints:
    """Rows of struct Region, for rows of (fab, lo xyz, shape xyz).

    The default is every fab's valid cells, and that many layers around them.
    """
    table = data.fab_table
    if pieces is None:
        reach = ghosts * (np.arange(3) < data.dim)
        pieces = table + np.concatenate([[0], -reach, 2 * reach])
        pieces[:, 0] = np.arange(len(table))
    return regions_in_fabs(table, data.ghosts, data.dim, pieces)
