from boxamr._kernels import Floats, Ints

def exact_sum(
    regions: Ints,
    data: Floats,
    components: int,
    component: int,
    power: int,
    factors: Floats | None = None,
    threads: int = 1,
) -> tuple[int, float]: ...
def extremes(
    regions: Ints, data: Floats, components: int, component: int, threads: int = 1
) -> Floats: ...
def checksum(regions: Ints, data: Floats, components: int, seed: int) -> int: ...
def all_finite(regions: Ints, data: Floats, components: int, threads: int = 1) -> bool: ...
