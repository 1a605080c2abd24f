"""Checked levels of data, as the writers of all formats work with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from boxamr import checks
from boxamr._kernels import Array
from boxamr.data import MultiFab
from boxamr.index import Geometry
from boxamr.parallel import Communicator


@dataclass(frozen=True)
class Snapshot:
    """Cell-centred data at one time, coarsest level first. Components are the fields."""

    levels: Sequence[MultiFab]
    geometries: Sequence[Geometry]
    time: float = 0.0
    steps: Sequence[int] = ()

    def __post_init__(self) -> None:
        if not self.levels or len(self.levels) != len(self.geometries):
            raise ValueError("there must be a geometry for each level, and at least one level")
        if self.steps and len(self.steps) != len(self.levels):
            raise ValueError("there must be a step count for each level")
        checks.finite("time", self.time)
        for data, geometry in zip(self.levels, self.geometries, strict=True):
            checks.instance("each level", data, MultiFab)
            checks.instance("each geometry", geometry, Geometry)
            if data.centering != "cell" or data.names != self.fields:
                raise ValueError("all levels must be cell-centred, and have the same components")
            if not len(data.boxes) or data.boxes.bounding_box not in geometry.domain:
                raise ValueError(f"a level must have boxes, all inside {geometry.domain}")
        for coarse, fine in pairwise(self.geometries):
            fine.ratio_over(coarse)
        for name in self.fields:
            if not name.isprintable() or name != name.strip() or not name:
                raise ValueError(f"{name!r} cannot be the name of a field in a file")

    @property
    def fields(self) -> tuple[str, ...]:
        return self.levels[0].names

    @property
    def comm(self) -> Communicator:
        return self.levels[0].comm

    @property
    def ratios(self) -> list[int]:
        return [fine.ratio_over(coarse) for coarse, fine in pairwise(self.geometries)]

    @property
    def step_counts(self) -> list[int]:
        return list(self.steps) or [0] * len(self.levels)


def little_endian(dtype: DTypeLike) -> str:
    code = np.dtype(dtype).newbyteorder("<").str
    if code not in ("<f8", "<f4"):
        raise ValueError(f"output must be float64 or float32, not {np.dtype(dtype)}")
    return code


def fields_end_to_end(data: MultiFab, code: str) -> Iterator[Array]:
    """For each field, the valid cells of this rank's boxes, x fastest. It must have some."""
    fabs = [fab.valid.T for fab in data]
    for component in range(data.components):
        yield np.concatenate([fab[component] for fab in fabs], axis=None, dtype=code)
