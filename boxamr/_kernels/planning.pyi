from boxamr._kernels import Ints

class Placement:
    local: Ints
    starts: Ints
    points: int
    def __init__(self, boxes: Ints, owners: Ints, rank: int, ghosts: int, dim: int) -> None: ...
    def alignment(self, dim: int) -> int: ...
    def regions(self, numbers: Ints, corners: Ints, local_only: bool) -> Ints: ...

def plan_transfers(
    target: Placement,
    targets: Ints,
    corners: Ints,
    source: Placement,
    sources: Ints,
    source_lo: Ints,
    kinds: Ints | None,
    ghosts_only: bool,
) -> tuple[Ints, tuple[Ints, Ints] | None]: ...
def pack(
    addressed: Ints, order: Ints, is_leaving: bool
) -> tuple[Ints, list[tuple[int, int, int]]]: ...
