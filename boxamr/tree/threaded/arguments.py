"""Checks of the arrays over the leaves that users pass, since the kernels trust them."""

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Array, Floats, Mask

# What a bad argument on one rank raises on all.
MISTAKES = (TypeError, ValueError, KeyError)


def _spread(name: str, array: Array, count: int, item: str) -> Array:
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} needs one value, or one for each of this rank's {count} {item}, "
            f"not an array of shape {array.shape}"
        )
    return array if array.ndim else np.full(count, array)


def numbers(name: str, values: ArrayLike, count: int, item: str = "leaves") -> Floats:
    """A contiguous array of `count` floats, which may be `values` itself."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return np.ascontiguousarray(_spread(name, array, count, item), dtype=np.float64)


def finite_numbers(name: str, values: ArrayLike, count: int, item: str = "leaves") -> Floats:
    array = numbers(name, values, count, item)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds a NaN or an infinity")
    return array


def mask(name: str, values: ArrayLike, count: int) -> Mask:
    array = np.asarray(values)
    if array.dtype.kind != "b" and array.size:
        raise TypeError(f"{name} must be a mask of booleans, not {array.dtype}")
    return _spread(name, array.astype(np.bool_, copy=False), count, "leaves")


def check_field_name(name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"a field's name must be a str, not {type(name).__name__}")
    if not name.isidentifier():
        raise ValueError(f"a field's name must be made of letters, digits and _, unlike {name!r}")
    if name in ("level", "rank"):
        raise ValueError(f"a field cannot be called {name!r}: pictures and VTK files use the name")
