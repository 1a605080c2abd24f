from boxamr._kernels import Floats, Ints

def run_transfers(
    rows: Ints,
    target: Floats,
    source: Floats,
    components: int,
    later: Floats | None = None,
    weight: float = 0,
    factors: Floats | None = None,
    add: bool = False,
    threads: int = 1,
) -> None: ...
def fill_regions(regions: Ints, target: Floats, values: Floats) -> None: ...
def transform_regions(regions: Ints, data: Floats, matrices: Floats) -> None: ...
