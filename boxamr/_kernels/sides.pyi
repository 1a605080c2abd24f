from collections.abc import Mapping
from enum import IntEnum

from boxamr._kernels import Floats, Ints

class Rule(IntEnum):
    LEAVE = 0
    REPEAT = 1
    MIRROR = 2

class Filler:
    def __init__(self, limits: Ints, rules: Ints, signs: Floats) -> None: ...
    def fill(
        self,
        valid: Ints,
        chosen: Ints | None,
        ghosts: int,
        inflow: Mapping[tuple[int, int], Floats],
        data: Floats,
        first_axis: int,
        end_axis: int,
        threads: int,
    ) -> None: ...
    def strips(
        self, valid: Ints, chosen: Ints | None, ghosts: int
    ) -> list[list[tuple[int, Ints]]]: ...
