"""A user's functions of the state, with the further arguments that each asks for by name."""

import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from boxamr.amr import AmrLevel
from boxamr.physics.schemes.muscl_hancock import Array, Function

Numbers = Mapping[str, Any]  # the time t, and attributes of the level


@dataclass(frozen=True)
class LawFunction:
    """`extras` name its arguments after `u`: axis, x, t, or the `attributes` of the level."""

    function: Callable[..., Any]
    extras: tuple[str, ...]
    attributes: Mapping[str, Callable[[object], float]]
    outputs: int | None  # None for a single value, and not one per field

    @classmethod
    def of(cls, level: AmrLevel, name: str, outputs: int | None) -> "LawFunction":
        function = vars(level).get(name) or getattr(type(level), name, None)
        if not callable(function):
            raise TypeError(f"{type(level).__name__} must define {name}(u, axis)")
        first, *extras = [*inspect.signature(function).parameters] or ["self"]
        if first == "self":
            raise TypeError(
                f"{name} is a plain function, whose first argument is the state u. In place of "
                "self, name an attribute of the level as a further argument"
            )
        attributes = {n: attrgetter(n) for n in extras if n not in ("axis", "x", "t")}
        for extra in attributes:
            if not isinstance(getattr(level, extra, None), numbers.Real):
                raise TypeError(
                    f"the argument {extra} of {name} must be axis, x, t, or the name of a number "
                    f"that {type(level).__name__} has as an attribute"
                )
        law = cls(function, tuple(extras), attributes, outputs)
        law.check(level, name)
        return law

    def check(self, level: AmrLevel, name: str) -> None:
        """Try it on numbers and on arrays, so that it means the same on both, compiled or not."""
        fields = len(next(iter(level.states.values())).fields)
        form = "a tuple of the fields" if fields > 1 else "the value of the only field, not a tuple"
        for value in (np.float64(1), np.ones(2)):
            known = {"axis": 0, "x": (value / 2,) * level.dim, **self.numbers(level, 0.0)}
            try:
                with np.errstate(all="ignore"):
                    u = (value,) * fields if fields > 1 else value
                    result = self.function(u, *(known[extra] for extra in self.extras))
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

    def numbers(self, level: object, time: float) -> dict[str, Any]:
        return {"t": time} | {name: 1.0 * read(level) for name, read in self.attributes.items()}

    def __call__(self, numbers: Numbers, u: Array, axis: int, x: Sequence[Array]) -> Array:
        """On an array u[field, ...]. Gives one like it, or without the first axis."""
        known = {"axis": axis, "x": tuple(x), **numbers}
        result = self.function(tuple(u) if len(u) > 1 else u[0], *(known[n] for n in self.extras))
        values = np.empty_like(u[: self.outputs or 1])
        for field, value in enumerate(result if len(values) > 1 else [result]):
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
