from boxamr._kernels import Floats, Ints

def find_slopes(
    regions: Ints, coarse: Floats, dim: int, reach: float, profiles: Floats
) -> None: ...
def evaluate_profiles(
    coarse_regions: Ints,
    profiles: Floats,
    fine_regions: Ints,
    fine: Floats,
    dim: int,
    positions: Floats,
) -> None: ...
def average(
    coarse_regions: Ints, coarse: Floats, fine_regions: Ints, fine: Floats, components: int
) -> None: ...
