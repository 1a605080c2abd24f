"""A rectangle of cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from boxamr import checks

PerAxis = int | Sequence[int]


@dataclass(frozen=True, init=False, slots=True)
class Box:
    """The cells from `lo` to `hi`, both included, in 1, 2 or 3 dimensions.

    A box with hi < lo along some axis is empty, and false.
    """

    lo: tuple[int, ...]
    hi: tuple[int, ...]

    def __init__(self, lo: Iterable[int], hi: Iterable[int]) -> None:
        for name, corner in (("lo", lo), ("hi", hi)):
            if not hasattr(corner, "__iter__"):
                raise TypeError(f"{name} must hold an index per axis, such as (0,) or (0, 0)")
            object.__setattr__(self, name, tuple([checks.integer(name, i) for i in corner]))
        if len(self.lo) != len(self.hi) or not 1 <= len(self.lo) <= 3:
            raise ValueError(
                f"lo and hi must both have 1, 2 or 3 indices, not {self.lo} and {self.hi}"
            )

    @classmethod
    def from_shape(cls, shape: Sequence[int]) -> "Box":
        """The box of that shape whose low corner is the origin."""
        return cls([0] * len(shape), [n - 1 for n in shape])

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.lo)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple([n + 1 if n >= 0 else 0 for n in map(int.__sub__, self.hi, self.lo)])

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def grow(self, cells: PerAxis) -> "Box":
        """With that many more cells on each side; fewer if negative."""
        steps = checks.integers_per_axis("cells", cells, self.dim)
        return Box(map(int.__sub__, self.lo, steps), map(int.__add__, self.hi, steps))

    def shift(self, offset: PerAxis) -> "Box":
        """A box moved by that many cells."""
        steps = checks.integers_per_axis("offset", offset, self.dim)
        return Box(map(int.__add__, self.lo, steps), map(int.__add__, self.hi, steps))

    def refine(self, ratio: PerAxis) -> "Box":
        """The same region in cells `ratio` times smaller."""
        ratios = checks.integers_per_axis("ratio", ratio, self.dim, minimum=1)
        hi = [(i + 1) * r - 1 for i, r in zip(self.hi, ratios, strict=True)]
        return Box(map(int.__mul__, self.lo, ratios), hi)

    def coarsen(self, ratio: PerAxis) -> "Box":
        """The smallest box of cells `ratio` times larger that covers this one."""
        ratios = checks.integers_per_axis("ratio", ratio, self.dim, minimum=1)
        if not self:
            return self
        return Box(map(int.__floordiv__, self.lo, ratios), map(int.__floordiv__, self.hi, ratios))

    def slices(self, within: "Box | None" = None) -> tuple[slice, ...]:
        """Selects this box from an array that covers `within` (default: one from the origin)."""
        origin = (0,) * self.dim if within is None else within.lo
        start = tuple(map(int.__sub__, self.lo, origin))
        if self and (min(start) < 0 or (within is not None and self not in within)):
            raise ValueError(f"{self} reaches outside {within or 'an array that starts at 0'}")
        return tuple(slice(i, i + n) for i, n in zip(start, self.shape, strict=True))

    def __and__(self, other: "Box") -> "Box":
        if not isinstance(other, Box):
            return NotImplemented
        if other.dim != self.dim:
            raise ValueError(f"{self} and {other} differ in dimension")
        return Box(map(max, self.lo, other.lo), map(min, self.hi, other.hi))

    def __contains__(self, item: "Box | Sequence[int]") -> bool:
        """Whether a cell, or all of another box, lies in this box."""
        box = item if isinstance(item, Box) else Box(item, item)
        if box.dim != self.dim:
            raise ValueError(f"{self} and {box} differ in dimension")
        return all(map(int.__le__, self.lo + box.hi, box.lo + self.hi)) or not box

    def __bool__(self) -> bool:
        return all(map(int.__le__, self.lo, self.hi))

    def __repr__(self) -> str:
        return f"Box({self.lo}, {self.hi})"
