from boxamr._kernels import Ints

def tabulate_taps(
    fabs: Ints, rows: Ints, axes: Ints, patches: Ints, dim: int
) -> tuple[Ints, Ints] | None: ...
