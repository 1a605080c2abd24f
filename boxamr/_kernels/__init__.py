"""The compiled kernels. They trust their arguments: the Python callers check them."""

import importlib
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]


def start_openmp(is_launched: bool) -> None:
    """Load the threads' library, and see that it survives a fork.

    Idle threads spin less where several ranks may be sharing their cores, since they then stall
    one another. GCC's library reads that setting when it is loaded, and a user's own wins.
    """
    is_set = "GOMP_SPINCOUNT" in os.environ or "OMP_WAIT_POLICY" in os.environ
    if not is_set:
        os.environ["GOMP_SPINCOUNT"] = "10000" if is_launched else "100000"
    importlib.import_module("boxamr._kernels.copying")
    processor = importlib.import_module("boxamr._kernels.processor")
    os.register_at_fork(before=processor.before_fork, after_in_child=processor.after_fork_in_child)
    if not is_set:
        del os.environ["GOMP_SPINCOUNT"]
