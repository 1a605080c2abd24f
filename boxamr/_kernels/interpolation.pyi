from boxamr._kernels import Floats, Ints

def find_slopes(
    regions: Ints,
    starts: Ints,
    coarse: Floats,
    dim: int,
    reach: float,
    profiles: Floats,
    threads: int,
) -> None: ...
def evaluate_profiles(
    starts: Ints,
    profiles: Floats,
    regions: Ints,
    fine: Floats,
    dim: int,
    positions: Floats,
    threads: int,
) -> None: ...
