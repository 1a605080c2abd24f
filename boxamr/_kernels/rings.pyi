from boxamr._kernels import Floats, Ints

def recentre_profiles(
    regions: Ints, profiles: Floats, axis_offset: float, spread: float
) -> None: ...
def average_rings(
    coarse_regions: Ints,
    coarse: Floats,
    fine_regions: Ints,
    fine: Floats,
    components: int,
    axis_offset: float,
) -> None: ...
