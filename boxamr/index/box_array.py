"""An immutable collection of boxes with a spatial index."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

import boxamr.index.bounds as bounds
from boxamr import checks
from boxamr._kernels import Ints, box_algebra
from boxamr.index.bounds import SpatialIndex
from boxamr.index.box import Box, PerAxis


class BoxArray:
    """Boxes of one dimension, none of them empty. `dim` is needed only if there are none."""

    dim: int
    _bounds: Ints

    def __init__(self, boxes: Box | Iterable[Box], dim: int | None = None) -> None:
        listed = [boxes] if isinstance(boxes, Box) else list(boxes)
        for box in listed:
            checks.instance("each box", box, Box)
        dims = {box.dim for box in listed} | ({dim} if dim else set())
        if not dims:
            raise ValueError("an empty BoxArray needs its dimension: BoxArray([], dim=2)")
        if len(dims) > 1:
            raise ValueError(f"the boxes must have one dimension, not {sorted(dims)}")
        self._adopt(bounds.of_boxes(listed), dims.pop())

    @classmethod
    def from_bounds(cls, corners: Ints, dim: int) -> "BoxArray":
        """From an integer array [box, (lo, hi), axis] with three axes, as `bounds` gives it."""
        boxes = cls.__new__(cls)
        corners = np.asarray(corners).astype(np.int64, order="C", casting="same_kind")
        boxes._adopt(corners, dim)  # noqa: SLF001 - a second constructor
        return boxes

    @classmethod
    def of_pieces(cls, corners: Ints, dim: int) -> "BoxArray":
        """For boxamr's own use: from bounds that are known to be disjoint, without a copy."""
        boxes = cls.__new__(cls)
        boxes._adopt(np.ascontiguousarray(corners, np.int64), dim)  # noqa: SLF001
        boxes.is_disjoint = True
        return boxes

    def _adopt(self, corners: Ints, dim: int) -> None:
        if dim not in (1, 2, 3):
            raise ValueError(f"dim must be 1, 2 or 3, not {dim}")
        form = "bounds must have shape (n, 2, 3), with zeros along unused axes"
        if corners.shape[1:] != (2, 3):
            raise ValueError(form)
        found = box_algebra.survey(corners)
        lo, hi, empty, self._cells, self._sections, self._sides, self._bits = found
        if empty >= 0:
            raise ValueError(f"box {empty}, {bounds.to_box(corners[empty], dim)}, is empty")
        if len(corners) and any(lo[dim:] + hi[dim:]):
            raise ValueError(form)
        if max(-min(lo), *hi) > checks.LARGEST_INDEX:
            raise ValueError("box indices must lie within ±2**60")
        self.dim, self._hull = dim, (lo, hi)
        self._bounds = np.asarray(corners.data.toreadonly())

    @property
    def bounds(self) -> Ints:
        """Read-only corners [box, (lo, hi), axis], with three axes whatever the dimension."""
        return self._bounds.view()

    @cached_property
    def index(self) -> SpatialIndex:
        """For boxamr's own use: the tree that finds the boxes near a region."""
        return SpatialIndex(self._bounds)

    @cached_property
    def size(self) -> int:
        """The number of cells in all boxes."""
        if self._cells < 2**53:
            return int(self._cells)
        return int(bounds.shapes(self._bounds).astype(object).prod(axis=1).sum())

    @property
    def mean_shape(self) -> tuple[float, ...]:
        """For boxamr's own use: the mean side of the boxes along each axis."""
        return tuple(total / len(self) for total in self._sides[: self.dim])

    def grown_size(self, cells: int) -> float:
        """For boxamr's own use: about `grow(cells).size`, without a look at each box."""
        terms = [self._cells, sum(self._sections[: self.dim]), sum(self._sides)][: self.dim]
        return sum(term * (2.0 * cells) ** n for n, term in enumerate([*terms, len(self)]))

    def is_aligned(self, cells: int) -> bool:
        """For boxamr's own use: whether all boxes begin and end at multiples of that many cells."""
        if cells & (cells - 1):
            return not ((self._bounds[:, :, : self.dim] + np.array([[0], [1]])) % cells).any()
        return not any(bits & (cells - 1) for bits in self._bits[: self.dim])

    @cached_property
    def is_disjoint(self) -> bool:
        """Whether no two boxes share a cell."""
        return len(self.index.overlaps(self._bounds).box) == len(self)

    @cached_property
    def bounding_box(self) -> Box:
        """The smallest box that holds them all."""
        if not len(self):
            return Box.from_shape([0] * self.dim)
        return Box(*(corner[: self.dim] for corner in self._hull))

    def max_size(self, longest: PerAxis, block: PerAxis = 1) -> "BoxArray":
        """The same cells, in boxes no longer than `longest`, cut at multiples of `block`."""
        limit, step = self._factors("longest", longest), self._factors("block", block)
        if (limit < step).any():
            raise ValueError(f"boxes of at most {longest} cells cannot hold blocks of {block}")
        return self.from_bounds(bounds.chop(self._bounds, limit, step), self.dim)

    def refine(self, ratio: PerAxis) -> "BoxArray":
        """New boxes of the fine cells in these."""
        self.bounding_box.refine(ratio)  # refuses indices that would overflow
        fine = bounds.refine(self._bounds, self._factors("ratio", ratio))
        return self.from_bounds(fine, self.dim)

    def coarsen(self, ratio: PerAxis) -> "BoxArray":
        """New boxes of the coarse cells that these touch."""
        return self.from_bounds(self._bounds // self._factors("ratio", ratio), self.dim)

    def grow(self, cells: PerAxis) -> "BoxArray":
        """New boxes with that many more cells on every side. They may overlap."""
        steps = bounds.vector(checks.integers_per_axis("cells", cells, self.dim))
        return self.from_bounds(bounds.grow(self._bounds, steps), self.dim)

    def shift(self, offset: PerAxis) -> "BoxArray":
        """New boxes, moved by that many cells."""
        steps = bounds.vector(checks.integers_per_axis("offset", offset, self.dim))
        return self.from_bounds(self._bounds + steps, self.dim)

    def intersections(self, box: Box) -> list[tuple[int, Box]]:
        """The number of each box that meets `box`, with their common cells."""
        found = self.index.overlaps(self._query(box))
        return [
            (int(found.box[row]), bounds.to_box(found.bounds[row], self.dim))
            for row in np.argsort(found.box)
        ]

    def complement_in(self, box: Box) -> "BoxArray":
        """The cells of `box` that no box here covers."""
        return self.from_bounds(self.index.uncovered(self._query(box))[0], self.dim)

    def covers(self, other: "Box | BoxArray") -> bool:
        """Whether every cell of `other` lies in some box here."""
        return not len(self.index.uncovered(self._query(other))[1])

    def _factors(self, name: str, value: PerAxis) -> Ints:
        return bounds.vector(checks.integers_per_axis(name, value, self.dim, minimum=1), unused=1)

    def _query(self, other: "Box | BoxArray") -> Ints:
        if not isinstance(other, BoxArray):
            checks.instance("box", other, Box)
        if other.dim != self.dim:
            raise ValueError(f"{other} is {other.dim}D, but these boxes are {self.dim}D")
        return other.bounds if isinstance(other, BoxArray) else bounds.of_boxes([other])

    def __len__(self) -> int:
        return len(self._bounds)

    def __getitem__(self, number: int) -> Box:
        return bounds.to_box(self._bounds[checks.integer("a box's number", number)], self.dim)

    def __iter__(self) -> Iterator[Box]:
        return (Box(lo, hi) for lo, hi in self._bounds[:, :, : self.dim].tolist())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BoxArray):
            return NotImplemented
        return self is other or (
            (self.dim, self._hull) == (other.dim, other._hull)
            and np.array_equal(self._bounds, other._bounds)
        )

    def __hash__(self) -> int:
        return hash((self._hull, self._bounds[:: len(self) // 64 + 1].tobytes()))

    def __reduce__(self) -> tuple[object, ...]:
        return BoxArray.from_bounds, (self._bounds, self.dim)

    def __repr__(self) -> str:
        return f"<BoxArray: {len(self)} boxes, {self.size:,} cells, within {self.bounding_box}>"
