from collections.abc import Sequence

from boxamr._kernels import Floats, Ints

class Job:
    def __init__(
        self,
        state: Floats,
        fabs: Ints,
        components: int,
        ghosts: int,
        dx: Sequence[float],
        gas: object,
        threads: int,
    ) -> None: ...
    def signal_rate(self) -> float: ...
    def advance(
        self,
        new: Floats,
        chosen: Ints,
        tap_sets: Sequence[tuple[Ints, Ints, Floats]],
        rings: tuple[float, int, int] | None,
        dt: float,
        two_shock: bool,
        careful: bool,
        order: int,
    ) -> tuple[float, float]: ...
