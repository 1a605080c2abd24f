from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints

class Code:
    fields: list[tuple[int, bool]]
    def __init__(
        self, owner: object, address: int, sizes: Ints, ports: Ints, hazards: Ints, fluxes: Ints
    ) -> None: ...

class Workspace: ...

class Launch:
    def __init__(self, regions: Ints, steps: int) -> None: ...
    def add_step(
        self,
        code: Code,
        dim: int,
        grow: Sequence[int],
        numbers: Floats,
        tables: Floats,
        maxima: Floats,
    ) -> None: ...
    def bind_buffer(
        self, name: str, values: NDArray[Any], fabs: Ints, components: int, ghosts: int, slack: int
    ) -> None: ...
    def bind_temporary(self, name: str, number: int, components: int, ghosts: int) -> None: ...
    def add_taps(
        self,
        axis: int,
        first: int,
        components: int,
        weight: float,
        table: Ints,
        starts: Ints,
        buffer: Floats,
    ) -> None: ...
    def run(self, workspace: Workspace, threads: int) -> None: ...
