"""The compiled kernels. They trust their arguments: the Python callers check them."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
