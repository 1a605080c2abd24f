"""A user's functions of the state, with the further arguments that each asks for by name."""

import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from copy import copy
from dataclasses import dataclass
from itertools import product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from boxamr.amr import AmrLevel
from boxamr.physics.schemes.muscl_hancock import Array, Function

Numbers = Mapping[str, Any]  # the time t, and attributes of the level


def _is_numeric(value: Any) -> bool:
    is_vector = isinstance(value, tuple | list) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )
    return all(isinstance(part, numbers.Real) for part in (value if is_vector else [value]))


def _plain(number: Any) -> Any:
    """Whole numbers stay so, to serve as indices."""
    return 1 * number if type(number) in (int, bool) else 1.0 * number


@dataclass(frozen=True)
class LawFunction:
    """`extras` name its arguments after `u`: axis, x, t, or the `attributes` of the level."""

    name: str
    function: Callable[..., Any]
    extras: Mapping[str, str | None]  # with the keyword, for those that need one
    attributes: Mapping[str, Callable[[object], Any]]
    vectors: Mapping[str, tuple[Callable[[Any], Any], int]]  # how to make each, and its length
    outputs: tuple[str, ...] | None  # the fields, or None for a single value

    @classmethod
    def of(cls, level: AmrLevel, name: str, outputs: tuple[str, ...] | None) -> "LawFunction":
        function = vars(level).get(name) or getattr(type(level), name, None)
        if not callable(function):
            raise TypeError(f"{type(level).__name__} must define {name}(u, axis)")
        parameters = list(inspect.signature(function).parameters.values())
        if not parameters or parameters[0].name == "self":
            raise TypeError(
                f"{name} is a plain function, whose first argument is the state u. In place of "
                "self, name an attribute of the level as a further argument"
            )
        extras, attributes, vectors, by_keyword = {}, {}, {}, False
        for parameter in parameters[1:]:
            extra = "t" if parameter.name == "time" else parameter.name
            by_keyword |= parameter.kind is parameter.KEYWORD_ONLY
            if extra not in ("axis", "x", "t"):
                if parameter.default is not parameter.empty and not hasattr(level, extra):
                    by_keyword = True
                    continue
                if not _is_numeric(value := getattr(level, extra, None)):
                    raise TypeError(
                        f"the argument {extra} of {name} must be axis, x, t, or the name of a "
                        f"number or a vector that {type(level).__name__} has as an attribute"
                    )
                attributes[extra] = attrgetter(extra)
                if isinstance(value, Sized):
                    vectors[extra] = (
                        np.array if isinstance(value, np.ndarray) else tuple,
                        len(value),
                    )
            extras[extra] = parameter.name if by_keyword else None
        law = cls(name, function, extras, attributes, vectors, outputs)
        law.check(level)
        return law

    def check(self, level: AmrLevel) -> None:
        """Try it on numbers and on arrays, so that it means the same on both, compiled or not."""
        fields = len(next(iter(level.states.values())).fields)
        form = "a tuple of the fields" if fields > 1 else "the value of the only field, not a tuple"
        for u in (np.ones(fields), np.ones((fields, fields + 1))):
            try:
                with np.errstate(all="ignore"):
                    result = self._result(self.numbers(level, 0.0), u, 0, [u[0] / 2] * level.dim)
            except Exception as error:
                if u.ndim == 1 and "item assignment" in str(error):
                    continue
                error.add_note(
                    f"{self.name} must work on numbers and on arrays alike, so without if, min or "
                    f"max: write np.where, np.minimum, np.maximum, np.sqrt. Its first argument is "
                    f"{form}."
                )
                raise
            parts, count = self._parts(result), len(self.outputs or [0])
            is_sound = all(
                isinstance(p, numbers.Real | np.ndarray)
                and getattr(p, "shape", ()) in ((), u.shape[1:])
                for p in parts
            )
            if len(parts) != count or not is_sound:
                many = f"{count} values, as a tuple with one per field"
                wanted = many if count > 1 else "one value"
                raise TypeError(f"{self.name} must return {wanted}, not {result!r}")

    def numbers(self, level: object, time: float) -> dict[str, Any]:
        found = {"t": time}
        for name, read in self.attributes.items():
            if name not in self.vectors:
                found[name] = _plain(read(level))
            elif len(values := read(level)) == self.vectors[name][1]:
                found |= {f"{name}[{n}]": _plain(part) for n, part in enumerate(values)}
            else:
                raise ValueError(f"{name}, which {self.name} reads, must keep its length")
        return found

    def _result(self, numbers: Numbers, u: Array, axis: int, x: Sequence[Array]) -> Any:
        """It gets copies, since it may well change its arguments in place."""
        known = {"axis": axis, **numbers}
        if "x" in self.extras:
            known["x"] = tuple(map(copy, x))
        for name, (make, length) in self.vectors.items():
            known[name] = make([numbers[f"{name}[{n}]"] for n in range(length)])
        fields = tuple(map(copy, u))
        return self.function(
            fields if len(fields) > 1 else fields[0],
            *(known[extra] for extra, keyword in self.extras.items() if not keyword),
            **{keyword: known[extra] for extra, keyword in self.extras.items() if keyword},
        )

    def _parts(self, result: Any) -> Sequence[Any]:
        if self.outputs and isinstance(result, Mapping):
            return [result[name] for name in self.outputs] if {*result} == {*self.outputs} else []
        if len(self.outputs or ()) < 2:
            return [result]
        is_stacked = isinstance(result, np.ndarray) and result.ndim > 0
        return result if is_stacked or isinstance(result, tuple | list) else []

    def __call__(self, numbers: Numbers, u: Array, axis: int, x: Sequence[Array]) -> Array:
        """On an array u[field, ...]. Gives one like it, or without the first axis."""
        values = np.empty_like(u if self.outputs else u[:1])
        for field, value in enumerate(self._parts(self._result(numbers, u, axis, x))):
            values[field] = value
        return values if self.outputs else values[0]


class Law(NamedTuple):
    flux: LawFunction
    wave_speed: LawFunction


def signal_rate(wave_speed: Function, cells: Array, x: Sequence[Array], dx: Sequence[Any]) -> Any:
    """The largest speed / dx in cells[i, j, k, field]; not finite if a value or a speed is not."""
    u = np.moveaxis(cells, -1, 0)
    rate = np.where(np.isfinite(cells).all(), 0.0, np.nan)
    for axis, width in enumerate(dx):
        rate = np.maximum(rate, abs(wave_speed(u, axis, x)).max() / width)
    return rate


def corners(reach: float, dim: int) -> Iterable[tuple[float, ...]]:
    return product((-reach, reach), repeat=dim)


def loses_wave_speed(
    wave_speed: Function, parts: Array, corner: Sequence[Any], x: Sequence[Array]
) -> Array:
    """Where a linear profile has a wave speed in its middle, but not in that corner.

    parts[0][field, cell] are its values, and the others its slopes along each axis.
    """
    mean, *slopes = parts
    there = mean + sum(way * slope for way, slope in zip(corner, slopes, strict=False))
    speeds = sum(wave_speed(there, axis, x) for axis in range(len(x)))
    return np.isfinite(wave_speed(mean, 0, x)) & ~np.isfinite(speeds)


def mirrored(x: Array, lo: Any, hi: Any, walls: Sequence[bool]) -> Array:
    """The mirror image of a cell lies where the cell does, or the wall would leak."""
    x = np.where(x < lo, 2 * lo - x, x) if walls[0] else x
    return np.where(x > hi, 2 * hi - x, x) if walls[1] else x
