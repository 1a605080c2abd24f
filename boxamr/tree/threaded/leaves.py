"""A rank's leaves as a bare list of keys, which is all that moving or saving them needs."""

from functools import cached_property

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.checks import read_only
from boxamr.index import Geometry
from boxamr.parallel import Communicator
from boxamr.tree.threaded.domain import level_widths, positions
from boxamr.tree.threaded.keys import indices_of, levels_of
from boxamr.tree.threaded.partition import Ranges

# Links have 32 bits, and must also reach the ancestors and the ghosts.
MOST_LEAVES = 2**29


def check_size(count: int) -> None:
    if count > MOST_LEAVES:
        raise ValueError(
            f"a rank can hold {MOST_LEAVES:,} leaves, not {count:,}: use more ranks or fewer levels"
        )


class Leaves:
    """The keys of all ranks tile the `root` cell in the curve's order, and never change.

    Creating it is collective. Its arrays are read-only, and made when they are first needed.
    """

    def __init__(self, keys: Ints, root: Geometry, comm: Communicator) -> None:
        self.keys: Ints = read_only(keys)
        self.root, self.dim, self.comm = root, root.dim, comm
        counts, largest_keys = zip(*comm.allgather((len(keys), keys.max(initial=0))), strict=True)
        check_size(max(counts))
        self.total: int = sum(counts)
        self.n_before: int = sum(counts[: comm.rank])
        self.finest_level = int(levels_of(np.array(largest_keys), self.dim).max())
        self.ranges = Ranges(keys, self.dim, comm)

    @cached_property
    def levels(self) -> Ints:
        return read_only(levels_of(self.keys, self.dim))

    @cached_property
    def centers(self) -> Floats:
        return read_only(positions(self.root, indices_of(self.keys, self.dim) + 0.5, self.levels))

    @cached_property
    def widths(self) -> Floats:
        return read_only(level_widths(self.root, self.finest_level).take(self.levels, axis=1))

    @cached_property
    def volumes(self) -> Floats:
        by_level: Floats = level_widths(self.root, self.finest_level).prod(axis=0)
        return read_only(by_level[self.levels])
