"""Argument checks whose errors name the argument, and a guard for arrays that are handed out."""

import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any, TypeVar

from numpy.typing import NDArray

A = TypeVar("A", bound=NDArray[Any])

# Sums and differences of indices must still fit in 64 bits.
LARGEST_INDEX = 2**60


def integer(name: str, value: Any, minimum: int = -LARGEST_INDEX) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}")
    if number > LARGEST_INDEX:
        raise ValueError(f"{name} must be at most 2**60, not {number}")
    return number


def finite(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def per_axis(name: str, value: Any, dim: int) -> tuple[Any, ...]:
    """One value per axis, from a sequence of that length or from one value for all."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value,) * dim
    values = tuple(value)
    if len(values) != dim:
        raise ValueError(f"{name} needs one value or {dim}, one per axis, not {len(values)}")
    return values


def integers_per_axis(
    name: str, value: Any, dim: int, minimum: int = -LARGEST_INDEX
) -> tuple[int, ...]:
    return tuple(integer(name, entry, minimum) for entry in per_axis(name, value, dim))


def instance(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")


def read_only(array: A) -> A:
    view = array.view()
    view.flags.writeable = False
    return view


def wrong_result(hook: str, wanted: str, result: object) -> TypeError:
    found = "None. Is a `return` missing?" if result is None else f"a {type(result).__name__}"
    return TypeError(f"{hook} must return {wanted}, not {found}")
