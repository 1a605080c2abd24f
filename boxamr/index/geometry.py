"""Places a domain of cells in physical space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

import boxamr.index.bounds as bounds
from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr.index.box import Box, PerAxis

Corner = float | Sequence[float]  # one number stands for all axes


@dataclass(frozen=True, init=False)
class Geometry:
    """The cells of `domain`, spread evenly between the corners `lo` and `hi`.

    In an `axisymmetric` one the two axes are r and z, and each cell is a ring.
    """

    domain: Box
    lo: tuple[float, ...]
    hi: tuple[float, ...]
    periodic: tuple[bool, ...]
    axisymmetric: bool

    def __init__(
        self,
        domain: Box,
        lo: Corner = 0.0,
        hi: Corner = 1.0,
        periodic: bool | Sequence[bool] = False,
        axisymmetric: bool = False,
    ) -> None:
        checks.instance("domain", domain, Box)
        if not domain:
            raise ValueError(f"the domain {domain} is empty")
        object.__setattr__(self, "domain", domain)
        for name, corner in (("lo", lo), ("hi", hi)):
            values = checks.per_axis(name, corner, domain.dim)
            object.__setattr__(self, name, tuple(checks.finite(name, x) for x in values))
        flags = checks.per_axis("periodic", periodic, domain.dim)
        if any(flag not in (False, True) for flag in flags):
            raise TypeError(f"periodic must be true or false along each axis, not {periodic!r}")
        object.__setattr__(self, "periodic", tuple(map(bool, flags)))
        if not all(0 < dx < math.inf for dx in self.dx):
            raise ValueError(f"hi {self.hi} must lie above lo {self.lo} along every axis")
        object.__setattr__(self, "axisymmetric", bool(axisymmetric))
        if axisymmetric and (domain.dim != 2 or self.lo[0] < 0 or self.periodic[0]):
            raise ValueError(
                "r-z needs 2 dimensions, and an r that is neither negative nor periodic"
            )

    @property
    def dim(self) -> int:
        """The number of axes."""
        return self.domain.dim

    @cached_property
    def dx(self) -> tuple[float, ...]:
        """The width of a cell along each axis."""
        sides = zip(self.lo, self.hi, self.domain.shape, strict=True)
        return tuple((hi - lo) / n for lo, hi, n in sides)

    @property
    def cell_volume(self) -> float:
        """The product of a cell's widths. See `volumes` for r-z."""
        return math.prod(self.dx)

    @property
    def axis_offset(self) -> float | None:
        """In r-z, the radius of face 0 in cell widths; else None."""
        return self.lo[0] / self.dx[0] - self.domain.lo[0] if self.axisymmetric else None

    def volumes(self, first_indices: Ints) -> Floats:
        """The volumes of cells that have those indices along the first axis."""
        if self.axis_offset is None:
            return np.full(len(first_indices), self.cell_volume)
        radii = (self.axis_offset + first_indices + 0.5) * self.dx[0]
        return np.asarray(2 * math.pi * radii * self.cell_volume)

    def holds(self, points: ArrayLike) -> bool:
        """Whether all points, with their coordinates along a last axis, lie in the domain."""
        return bool((np.less_equal(self.lo, points) & np.less_equal(points, self.hi)).all())

    @cached_property
    def period(self) -> Ints:
        """Cells per period along each of three axes; 0 where there is none."""
        return bounds.vector(self.domain.shape) * bounds.vector(self.periodic)

    def refine(self, ratio: PerAxis) -> "Geometry":
        """The same region, in cells that many times narrower."""
        return replace(self, domain=self.domain.refine(ratio))

    def coarsen(self, ratio: PerAxis) -> "Geometry":
        """The same region, in cells that many times wider."""
        if self.domain.coarsen(ratio).refine(ratio) != self.domain:
            raise ValueError(f"the domain {self.domain} cannot be coarsened by {ratio}")
        return replace(self, domain=self.domain.coarsen(ratio))

    def ratio_over(self, coarser: "Geometry") -> int:
        """The integer by which another geometry must be refined to give this one."""
        ratio = self.domain.shape[0] // coarser.domain.shape[0]
        fine, coarse = self.domain, coarser.domain
        if (
            (self.lo, self.hi, self.periodic) != (coarser.lo, coarser.hi, coarser.periodic)
            or self.axisymmetric != coarser.axisymmetric
            or list(fine.lo) != [ratio * i for i in coarse.lo]
            or list(fine.hi) != [ratio * (i + 1) - 1 for i in coarse.hi]
        ):
            raise ValueError("a geometry must be the coarser one, refined by an integer")
        return ratio

    def centers(self, box: Box | None = None) -> tuple[Floats, ...]:
        """Cell centres along each axis. A periodic image has those of its cell in the domain."""
        box = self.domain if box is None else box
        centers = []
        for axis, cells in enumerate(self.domain.shape):
            index = np.arange(box.lo[axis], box.hi[axis] + 1) - self.domain.lo[axis]
            if self.periodic[axis]:
                index %= cells
            centers.append(self.lo[axis] + (index + 0.5) * self.dx[axis])
        return tuple(centers)

    def edges(self, box: Box | None = None) -> tuple[Floats, ...]:
        """The positions of the cells' faces along each axis."""
        box = self.domain if box is None else box
        axes = zip(self.lo, box.lo, box.hi, self.domain.lo, self.dx, strict=True)
        return tuple(
            lo + (np.arange(first, last + 2) - origin) * dx for lo, first, last, origin, dx in axes
        )

    def face_positions(self, box: Box, axis: int) -> Floats:
        """As `edges` along one axis, but the two sides of a periodic seam see one face."""
        faces = np.arange(box.lo[axis], box.hi[axis] + 2) - self.domain.lo[axis]
        if self.periodic[axis]:
            faces %= self.domain.shape[axis]
        return self.lo[axis] + faces * self.dx[axis]

    @cached_property
    def limits(self) -> Ints:
        """For boxamr's own use: the bounds of the domain, endless along periodic axes."""
        reach = np.where(self.period > 0, 2 * checks.LARGEST_INDEX, 0)
        return bounds.grow(bounds.of_boxes([self.domain]), reach)

    @cached_property
    def key(self) -> str:
        """For boxamr's own use: equal where geometries are, and quicker to hash."""
        return repr(self)

    def clip(self, corners: Ints) -> Ints:
        """Cut bounds off at the physical boundaries, which periodic sides are not."""
        return bounds.intersect(corners, self.limits)

    def wrap(self, corners: Ints) -> Ints:
        """The parts of the domain that the bounds, or their periodic images, cover."""
        domain = bounds.SpatialIndex(bounds.of_boxes([self.domain]))
        found = domain.overlaps(corners, self.period)
        return found.bounds - found.shift[:, None]
