"""A running simulation, for what reads datasets."""

from collections.abc import Sequence

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.amr.level import AmrLevel
from boxamr.index import Box, BoxArray
from boxamr.io.dataset import Dataset


class LiveDataset(Dataset):
    """The state and derived fields of the present step. Reading is collective."""

    def __init__(self, levels: Sequence[AmrLevel]) -> None:
        self._levels, base = levels, levels[0]
        self.name, self.fields, self.time = type(base).__name__, tuple(base.fields), base.time
        self.steps = tuple(level.steps for level in levels)
        self._geometries = tuple(level.geometry for level in levels)

    def boxes(self, level: int = 0) -> BoxArray:
        return self._levels[self._level(level)].boxes

    def owners(self, level: int = 0) -> Ints:
        return self._levels[self._level(level)].mapping.owners

    def _read_over(self, field: str, level: int, box: Box, values: Floats) -> None:
        if self._levels[0].steps != self.steps[0]:
            raise RuntimeError("the run has moved on: ask for amr.dataset() again")
        gathered = np.asarray(self._levels[level].derive(field).gather(box))[..., 0]
        for _, overlap in self.boxes(level).intersections(box):
            values[overlap.slices(box)] = gathered[overlap.slices(box)]
