from enum import IntEnum

from boxamr._kernels import Floats, Ints, Mask

class Rule(IntEnum):
    LEAVE = 0
    REPEAT = 1
    MIRROR = 2

def fill_sides(
    valid: Ints,
    chosen: Ints,
    ghosts: int,
    limits: Ints,
    rules: Ints,
    signs: Floats,
    inflow: Floats,
    has_inflow: Mask,
    data: Floats,
    first_axis: int,
    end_axis: int,
    threads: int,
) -> None: ...
def find_strips(
    valid: Ints, chosen: Ints, ghosts: int, limits: Ints, rules: Ints
) -> list[list[tuple[int, Ints]]]: ...
