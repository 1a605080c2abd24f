"""The shapes of symbolic arrays, whose lengths are a box's plus a constant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from boxamr.compiler.graph import Region
from boxamr.compiler.refusals import refusal

_FAR = 2**40


@dataclass(frozen=True)
class Length:
    """That of the box along an axis, and `extra` more."""

    axis: int
    extra: int = 0

    def __add__(self, cells: int) -> "Length":
        if not isinstance(cells, int | np.integer):
            self._refuse()
        return Length(self.axis, self.extra + int(cells))

    __radd__ = __add__

    def __sub__(self, cells: int) -> "Length":
        return self + -cells

    def _refuse(self, *_: Any) -> NoReturn:
        raise refusal(
            "A use of the box's size as a number",
            "One code serves all boxes. Make arrays by np.zeros_like, np.ones_like or "
            "np.full_like, and work on whole arrays, without loops over cells.",
        )

    __index__ = __int__ = __float__ = __neg__ = __mul__ = __rmul__ = __rsub__ = _refuse
    __truediv__ = __rtruediv__ = __floordiv__ = __mod__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = _refuse

    def __repr__(self) -> str:
        return f"n{'xyz'[self.axis]}" + (f"{self.extra:+}" if self.extra else "")


Shape = tuple[int | Length, ...]


class Span(NamedTuple):
    """An array's axis that runs along an axis of the box, with ends as in a Region."""

    axis: int
    lo: int
    hi: int

    def cut(self, index: Any) -> "Span":
        if isinstance(index, slice) and index.step in (None, 1):
            start, stop = index.start or 0, index.stop
            if isinstance(stop, Length) and stop.axis == self.axis:
                stop = min(stop.extra - (self.hi - self.lo), 0) or None
            if start >= 0 and (stop is None or stop < 0):
                return Span(self.axis, self.lo + int(start), self.hi + int(stop or 0))
        raise refusal(
            f"The index {index} along an axis of the box",
            "Slices may only shift, as [1:], [:-1] and [2:-2] do. Choose cells by their "
            "position, with np.where.",
        )


Spans = tuple[Span | None, ...]  # None for an axis of known length


def spans_of(shape: Shape) -> Spans:
    return tuple(Span(n.axis, 0, n.extra) if isinstance(n, Length) else None for n in shape)


def known_lengths(shape: Shape) -> tuple[int, ...]:
    """With 1 for the axes of the box."""
    return tuple(1 if isinstance(n, Length) else n for n in shape)


def region_of(spans: Spans, is_unbounded: bool = False) -> Region:
    """Along the axes that the spans lack, it is the box, or else without bounds."""
    lo, hi = [-_FAR * is_unbounded] * 3, [_FAR * is_unbounded] * 3
    for span in filter(None, spans):
        lo[span.axis], hi[span.axis] = span.lo, span.hi
    return Region(tuple(lo), tuple(hi))


def broadcast(shapes: Sequence[Shape]) -> Shape:
    if all(shape in (shapes[0], ()) for shape in shapes):
        return shapes[0]
    result: list[int | Length] = [1] * max(map(len, shapes))
    for shape in shapes:
        for place, length in enumerate(shape, len(result) - len(shape)):
            if result[place] == 1:
                result[place] = length
            elif length not in (1, result[place]):
                listed = " ".join(map(str, shapes))
                raise ValueError(f"operands could not be broadcast together with shapes {listed}")
    axes = [length.axis for length in result if isinstance(length, Length)]
    if len(set(axes)) < len(axes):
        raise refusal(f"An array of shape {tuple(result)}", "It may run along each axis only once.")
    return tuple(result)
