"""What the elementary functions need beyond NumPy's arithmetic.

Each is written here for real arrays. Given a symbolic one, it calls that argument's
`__array_function__`, as NumPy's own functions do.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeAlias

import numpy as np

Values: TypeAlias = Any  # an array of doubles or of truth values, real or symbolic

_FRACTION_BITS = np.uint64(52)
_FRACTION_MASK = np.uint64(2**52 - 1)
_EXPONENT_MASK = np.uint64(2**11 - 1)
_BIAS = 1023.0


def _is_symbolic(value: object) -> bool:
    return hasattr(value, "__array_function__") and not isinstance(value, np.ndarray | np.generic)


def _primitive(on_arrays: Callable[..., Values]) -> Callable[..., Values]:
    @wraps(on_arrays)
    def primitive(*args: Any) -> Values:
        values = (v for arg in args for v in (arg if isinstance(arg, tuple | list) else [arg]))
        symbols = [value for value in values if _is_symbolic(value)]
        if not symbols:
            return on_arrays(*args)
        types = tuple(dict.fromkeys(type(symbol) for symbol in symbols))
        return symbols[0].__array_function__(primitive, types, args, {})

    return primitive


def _bits(x: Values) -> Values:
    return np.asarray(x, np.float64).view(np.uint64)


@_primitive
def power_of_two(n: Values, /) -> Values:
    """2^n for a whole n in [-1022, 1023], and garbage for any other."""
    # Adding 2^52 leaves a whole number in the lowest bits.
    biased = _bits(np.asarray(n, np.float64) + (2.0**52 + _BIAS))
    return (biased << _FRACTION_BITS).view(np.float64)


@_primitive
def exponent(x: Values, /) -> Values:
    """The unbiased exponent field: -1023 for zero and subnormals, 1024 for infinity and NaN."""
    return ((_bits(x) >> _FRACTION_BITS) & _EXPONENT_MASK).astype(np.float64) - _BIAS


@_primitive
def mantissa(x: Values, /) -> Values:
    """The magnitude of x with the exponent field of 1, and so in [1, 2)."""
    return ((_bits(x) & _FRACTION_MASK) | _bits(1.0)).view(np.float64)


@_primitive
def lookup(table: Sequence[float], index: Values, /) -> Values:
    """The entry of a constant table at a whole index, which is clamped. NaN counts as 0."""
    clamped = np.minimum(np.where(index > 0, index, 0), len(table) - 1)
    return np.asarray(table, np.float64)[clamped.astype(np.intp)]


@_primitive
def where_rarely(
    mask: Values, function: Callable[..., Values], arguments: Sequence[Values], otherwise: Values, /
) -> Values:
    """`np.where(mask, function(*arguments), otherwise)`, without the call if nothing needs it."""
    if np.any(mask):
        return np.where(mask, function(*arguments), otherwise)
    return np.where(mask, np.broadcast_arrays(otherwise, *arguments)[0], otherwise)
