from boxamr._kernels import Floats, Ints

def average(
    coarse_regions: Ints,
    coarse: Floats,
    fine_regions: Ints,
    fine: Floats,
    components: int,
    threads: int,
) -> None: ...
