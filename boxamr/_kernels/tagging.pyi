import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints

def mark_cells(
    tag_regions: Ints,
    tags: NDArray[np.uint8],
    regions: Ints,
    data: Floats,
    components: int,
    component: int,
    within: Ints,
    dim: int,
    criterion: int,
    threshold: float,
    clears: bool,
    threads: int,
) -> None: ...
