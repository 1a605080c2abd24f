import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints

def fingerprints(
    valid: Ints,
    data: Floats,
    components: int,
    first: int,
    ghosts: int,
    dim: int,
    marks: NDArray[np.uint64],
) -> None: ...
