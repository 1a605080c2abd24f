"""A user's functions of the state, with the further arguments that each asks for by name."""

import inspect
import numbers
import types
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxamr._kernels import Floats


def _constants(value: Any, depth: int = 0) -> Hashable:
    if isinstance(value, types.FunctionType) and depth <= 8:
        names = sorted(value.__globals__.keys() & value.__code__.co_names)
        cells = (cell.cell_contents for cell in value.__closure__ or ())
        return value, tuple(
            _constants(v, depth + 1) for v in (*map(value.__globals__.get, names), *cells)
        )
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return repr(value) if isinstance(value, numbers.Number | tuple) else None


@dataclass(frozen=True)
class LawFunction:
    """`extras` name its arguments after `u`: axis, x, t, or attributes of the level."""

    function: Callable[..., Any]
    extras: tuple[str, ...]
    outputs: int | None  # None for a single value, and not one per field
    constants: Hashable  # what it reads from around itself, which compiling freezes

    @classmethod
    def of(cls, level: object, name: str, outputs: int | None) -> "LawFunction":
        function = vars(level).get(name) or getattr(type(level), name, None)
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
        return cls(function, tuple(extras), outputs, _constants(function))

    def check(self, level: Any, fields: int) -> None:
        """Try it on numbers and on arrays, so that it means the same on both, compiled or not."""
        name = self.function.__name__
        form = "a tuple of the fields" if fields > 1 else "the value of the only field, not a tuple"
        for value in (np.float64(1), np.ones(2)):
            known = {"axis": 0, "x": (value / 2,) * level.dim, "t": 0.0}
            try:
                with np.errstate(all="ignore"):
                    result = self._call(level, (value,) * fields if fields > 1 else value, known)
            except Exception as error:
                error.add_note(
                    f"{name} must work on numbers and on arrays alike, so without if, min or max. "
                    f"Its first argument is {form}."
                )
                raise
            is_single = self.outputs is None or fields == 1
            parts = [result] if is_single else result if isinstance(result, tuple | list) else []
            is_sound = all(
                isinstance(p, numbers.Real | np.ndarray)
                and getattr(p, "shape", ()) in ((), value.shape)
                for p in parts
            )
            if len(parts) != (self.outputs or 1) or not is_sound:
                wanted = (
                    "one value" if is_single else f"{fields} values, as a tuple with one per field"
                )
                raise TypeError(f"{name} must return {wanted}, not {result!r}")

    def _call(self, level: object, u: object, known: Mapping[str, Any]) -> Any:
        arguments = (known[n] if n in known else float(getattr(level, n)) for n in self.extras)
        return self.function(u, *arguments)

    def __call__(self, level: object, u: Floats, **known: Any) -> Floats:
        """On an array u[field, ...]. Gives one like it, or without the first axis."""
        result = self._call(level, tuple(u) if len(u) > 1 else u[0], known)
        if self.outputs is None:
            return np.broadcast_to(result, u.shape[1:])
        values = np.empty_like(u)
        for field, value in enumerate(result if len(u) > 1 else [result]):
            values[field] = value
        return values
