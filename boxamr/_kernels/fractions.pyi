from boxamr._kernels import Floats, Ints

TOLERANCE: float

def divide_by_density(regions: Ints, data: Floats, components: int, first: int) -> None: ...
def multiply_profiles(profiles: Floats, first: int, reach: float) -> None: ...
def find_ranges(
    regions: Ints,
    old: Floats,
    uncorrected: Floats,
    new: Floats,
    components: int,
    first: int,
    ranges: Floats,
) -> None: ...
def clip_fractions(
    regions: Ints,
    data: Floats,
    components: int,
    first: int,
    ranges: Floats,
    dim: int,
    excess: Floats,
) -> Ints: ...
