"""A user's functions of the state, with the further arguments that each asks for by name."""

import inspect
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxamr._kernels import Floats


@dataclass(frozen=True)
class LawFunction:
    """`extras` name its arguments after `u`: axis, x, t, or attributes of the level."""

    function: Callable[..., Any]
    extras: tuple[str, ...]
    outputs: int | None  # None for a single value, and not one per field

    @classmethod
    def of(cls, level: object, name: str, outputs: int | None) -> "LawFunction":
        function = getattr(type(level), name, None)
        if not callable(function):
            raise TypeError(f"{type(level).__name__} must define {name}(u, axis)")
        first, *extras = [*inspect.signature(function).parameters] or ["self"]
        if first == "self":
            raise TypeError(
                f"{name} is a plain function, whose first argument is the state u. In place of "
                "self, name an attribute of the level as a further argument"
            )
        for extra in set(extras) - {"axis", "x", "t"}:
            if not isinstance(getattr(level, extra, None), numbers.Real):
                raise TypeError(
                    f"the argument {extra} of {name} must be axis, x, t, or the name of a number "
                    f"that {type(level).__name__} has as an attribute"
                )
        return cls(function, tuple(extras), outputs)

    def __call__(self, level: object, u: Floats, **known: Any) -> Floats:
        """On an array u[field, ...]. Gives one like it, or without the first axis."""
        arguments = (known[n] if n in known else float(getattr(level, n)) for n in self.extras)
        result = self.function(tuple(u) if len(u) > 1 else u[0], *arguments)
        if self.outputs is None:
            return np.broadcast_to(result, u.shape[1:])
        if self.outputs == 1 and not isinstance(result, Sequence):
            result = [result]
        if not isinstance(result, Sequence | np.ndarray) or len(result) != self.outputs:
            raise ValueError(
                f"{self.function.__name__} must return {self.outputs} values, one per field"
            )
        values = np.empty_like(u)
        for field, value in enumerate(result):
            values[field] = value
        return values
