from collections.abc import Sequence

from boxamr._kernels import Floats, Ints

def advance(
    old: Floats,
    new: Floats,
    scratch: Floats,
    fabs: Ints,
    chosen: Ints,
    tap_sets: Sequence[tuple[Ints, Floats]],
    components: int,
    ghosts: int,
    dx: Floats,
    rings: tuple[float, int, int] | None,
    dt: float,
    gas: object,
    two_shock: bool,
    careful: bool,
    order: int,
) -> tuple[float, float]: ...
def signal_rate(
    state: Floats, fabs: Ints, components: int, ghosts: int, dx: Floats, gas: object
) -> float: ...
