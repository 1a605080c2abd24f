"""NumPy's elementary functions as branch-free arithmetic, for real and symbolic arrays alike.

LLVM would turn them into scalar calls of the C library. These expansions stay in vectors, and
their bits depend on no library. They take arrays of doubles, and are good to a few units in the
last place for every argument. Values that they discard may overflow or be NaN, so call them on
real arrays under `np.errstate(all="ignore")`. They rely on each operation rounding once, in the
order written.
"""

from collections.abc import Callable

import numpy as np

from boxamr.compiler import exponentials, logarithms, powers, remainders, trigonometry
from boxamr.compiler.primitives import Values

EXPANSIONS: dict[np.ufunc, Callable[..., Values]] = {
    np.exp: exponentials.exp,
    np.exp2: exponentials.exp2,
    np.expm1: exponentials.expm1,
    np.sinh: exponentials.sinh,
    np.cosh: exponentials.cosh,
    np.tanh: exponentials.tanh,
    np.log: logarithms.log,
    np.log2: logarithms.log2,
    np.log10: logarithms.log10,
    np.log1p: logarithms.log1p,
    np.arcsinh: logarithms.arcsinh,
    np.arccosh: logarithms.arccosh,
    np.arctanh: logarithms.arctanh,
    np.power: powers.power,
    np.cbrt: powers.cbrt,
    np.hypot: powers.hypot,
    np.sin: trigonometry.sin,
    np.cos: trigonometry.cos,
    np.tan: trigonometry.tan,
    np.arcsin: trigonometry.arcsin,
    np.arccos: trigonometry.arccos,
    np.arctan: trigonometry.arctan,
    np.arctan2: trigonometry.arctan2,
    np.fmod: remainders.fmod,
    np.remainder: remainders.remainder,
    np.floor_divide: remainders.floor_divide,
}
