"""A running simulation, for what reads datasets."""

from collections.abc import Sequence

from boxamr.amr.level import AmrLevel
from boxamr.data import MultiFab
from boxamr.io.in_memory import DistributedDataset


def live_dataset(levels: Sequence[AmrLevel]) -> DistributedDataset:
    """The state and derived fields of the present step."""
    base, steps = levels[0], [level.steps for level in levels]

    def find(field: str, level: int) -> MultiFab:
        if base.steps != steps[0]:
            raise RuntimeError("the run has moved on: ask for amr.dataset() again")
        return levels[level].derive(field)

    data, geometries = [level.latest for level in levels], [level.geometry for level in levels]
    return DistributedDataset(
        type(base).__name__, base.fields, data, geometries, find, base.time, steps
    )
