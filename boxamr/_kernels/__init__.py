"""The compiled kernels. They trust their arguments: the Python callers check them."""

import importlib
import os

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def _start_openmp() -> None:
    """Have idle threads sleep soon: spinning ones stall each other when they outnumber the cores.

    GCC's library reads this when it is loaded. A user's own setting wins.
    """
    is_set = "GOMP_SPINCOUNT" in os.environ or "OMP_WAIT_POLICY" in os.environ
    if not is_set:
        os.environ["GOMP_SPINCOUNT"] = "10000"
    importlib.import_module("boxamr._kernels.copying")
    if not is_set:
        del os.environ["GOMP_SPINCOUNT"]


_start_openmp()
