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
