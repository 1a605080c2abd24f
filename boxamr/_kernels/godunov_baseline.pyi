from collections.abc import Sequence

from boxamr._kernels import Floats, Ints

def advance(
    old: Floats,
    new: Floats,
    fabs: Ints,
    chosen: Ints,
    tap_sets: Sequence[tuple[Ints, Floats]],
    components: int,
    ghosts: int,
    dx: Floats,
    axis_offset: float | None,
    dt: float,
    gas: object,
    two_shock: bool,
    careful: bool,
    reverse: bool,
) -> tuple[float, float]: ...
def signal_rate(
    state: Floats, fabs: Ints, components: int, ghosts: int, dx: Floats, gas: object
) -> float: ...
