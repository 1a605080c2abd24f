"""Fills the ghost cells that lie outside the domain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.sides import Filler, Rule
from boxamr.data import Fab, MultiFab
from boxamr.data.ghost_watch import Ghosts
from boxamr.data.layout import Layout
from boxamr.index import Box, BoxArray, Geometry, bounds

BoundaryHook = Callable[[Fab, int, int, float], None]
SIDES = ("low", "high")


class Boundary(IntEnum):
    """The kinds of side, with AMReX's codes."""

    PERIODIC = 0
    INFLOW = 1
    OUTFLOW = 2
    SYMMETRY = 3
    SLIP_WALL = 4
    NO_SLIP_WALL = 5

    @classmethod
    def parse(cls, value: int | str) -> "Boundary":
        """From a code or a name."""
        try:
            return cls[value.upper()] if isinstance(value, str) else cls(value)
        except (KeyError, ValueError):
            choices = ", ".join(f"{kind.name.lower()} ({kind.value})" for kind in cls)
            raise ValueError(f"unknown boundary {value!r}: choose from {choices}") from None

    @property
    def reflects(self) -> bool:
        """Whether it is a wall, or a plane of symmetry."""
        return self in (Boundary.SYMMETRY, Boundary.SLIP_WALL, Boundary.NO_SLIP_WALL)


def usual_sides(geometry: Geometry, side: int) -> list[Boundary]:
    """Outflow, unless the geometry demands something else."""
    kinds = [Boundary.PERIODIC if flag else Boundary.OUTFLOW for flag in geometry.periodic]
    if side == 0 and geometry.axisymmetric and geometry.lo[0] == 0:
        kinds[0] = Boundary.SYMMETRY
    return kinds


class Strips(NamedTuple):
    """The ghost cells beyond one side, as rows of (fab, lo xyz, shape xyz)."""

    layout: Layout
    buffer: Floats
    components: int
    table: Ints

    def fabs(self) -> Iterator[Fab]:
        layout, dim = self.layout, self.layout.dim
        for number, lo, shape in zip(
            layout.local[self.table[:, 0]], self.table[:, 1:4], self.table[:, 4:], strict=True
        ):
            box, within = (
                Box(lo[:dim], (lo + shape - 1)[:dim]),
                bounds.to_box(layout.valid[number], dim).grow(layout.ghosts),
            )
            yield Fab(layout.array(self.buffer, number, self.components)[box.slices(within)], box)


@dataclass(frozen=True)
class StripsHook:
    """A hook that takes all of a side's strips at once."""

    on_strips: Callable[[Strips, int, int, float], None]

    @classmethod
    def of(cls, hook: BoundaryHook) -> "StripsHook":
        def on_strips(strips: Strips, axis: int, side: int, time: float) -> None:
            for fab in strips.fabs():
                hook(fab, axis, side, time)

        return cls(on_strips)


class BoundaryConditions:
    """What lies beyond each side of the domain, for data with that many components.

    Outflow repeats the last cell. Symmetry and walls mirror the cells, and reverse the normal
    component of each of `vectors` (component numbers by axis); a no-slip wall reverses all.
    Inflow takes the constants in `inflow[axis, side]`, where side 0 is low and 1 is high.
    After that `hook(fab, axis, side, time)` may overwrite the cells beyond any side.
    In corners the later axis wins.
    """

    def __init__(
        self,
        geometry: Geometry,
        lo: Sequence[int | str] | int | str | None = None,
        hi: Sequence[int | str] | int | str | None = None,
        *,
        components: int = 1,
        vectors: Sequence[Sequence[int]] = (),
        inflow: Mapping[tuple[int, int], ArrayLike] | None = None,
        hook: BoundaryHook | StripsHook | None = None,
    ) -> None:
        checks.instance("geometry", geometry, Geometry)
        self.geometry = geometry
        self.components = checks.integer("components", components, 1)
        self._hook = hook if isinstance(hook, StripsHook | None) else StripsHook.of(hook)
        self._kinds = tuple(zip(self._side(lo, 0), self._side(hi, 1), strict=True))
        signs = np.ones((geometry.dim, 2, components))
        self.inflow: dict[tuple[int, int], Floats] = {}
        for axis, side in np.ndindex(geometry.dim, 2):
            kind = self._kinds[axis][side]
            for vector in vectors if kind.reflects else ():
                reversed_ = vector if kind == Boundary.NO_SLIP_WALL else vector[axis : axis + 1]
                signs[axis, side, list(reversed_)] = -1
            if kind == Boundary.INFLOW:
                self._set_inflow(axis, side, (inflow or {}).get((axis, side)))
        reflects = np.array([[kind.reflects for kind in pair] for pair in self._kinds])
        self._filler, self._wall_filler = (
            Filler(geometry.limits, np.where(reflects, Rule.MIRROR, otherwise), signs)
            for otherwise in (Rule.REPEAT, Rule.LEAVE)
        )

    def _side(self, given: Sequence[int | str] | int | str | None, side: int) -> list[Boundary]:
        periodic = self.geometry.periodic
        if given is None:
            return usual_sides(self.geometry, side)
        kinds = [Boundary.parse(v) for v in checks.per_axis(SIDES[side], given, len(periodic))]
        for axis, kind in enumerate(kinds):
            if (kind == Boundary.PERIODIC) != periodic[axis]:
                raise ValueError(
                    f"the {SIDES[side]} side along {'xyz'[axis]} is {kind.name.lower()}, but that "
                    f"axis is {'' if periodic[axis] else 'not '}periodic"
                )
        return kinds

    def _set_inflow(self, axis: int, side: int, values: ArrayLike | None) -> None:
        where = f"the {SIDES[side]} side along {'xyz'[axis]}"
        if values is None:
            if self._hook is None:
                raise ValueError(f"{where} is inflow, but nothing gives its values")
            return
        constants = np.array(values, dtype=np.float64, ndmin=1)
        if constants.shape != (self.components,):
            raise ValueError(f"{where} needs {self.components} inflow values, not {values!r}")
        self.inflow[axis, side] = constants

    @property
    def kinds(self) -> tuple[tuple[Boundary, Boundary], ...]:
        """The kind of each side, as kinds[axis][side]."""
        return self._kinds

    def apply(self, data: MultiFab, time: float = 0.0, *, walls_only: bool = False) -> None:
        """Fill the ghost cells outside the domain. Those inside it must be filled already.

        `walls_only` keeps to the sides that reflect.
        """
        check_fits(self, data)
        self.fill(data.layout, data.buffer, time, walls_only=walls_only)
        data.note_ghosts(Ghosts.EXCHANGED)

    def fill(
        self,
        layout: Layout,
        buffer: Floats,
        time: float,
        rows: Ints | None = None,
        walls_only: bool = False,
    ) -> None:
        """For boxamr's own use: `apply`, for a buffer on a layout within the boundaries.

        `rows` chooses some of the local boxes.
        """
        filler = self._wall_filler if walls_only else self._filler
        place, threads = (layout.valid_regions, rows, layout.ghosts), layout.comm.threads
        if self._hook is None:
            filler.fill(*place, self.inflow, buffer, 0, layout.dim, threads)
            return
        for axis, sides in enumerate(filler.strips(*place)):
            if sides:
                filler.fill(*place, self.inflow, buffer, axis, axis + 1, threads)
            for side, table in sides:
                self._hook.on_strips(
                    Strips(layout, buffer, self.components, table), axis, side, time
                )

    def __repr__(self) -> str:
        sides = (
            f"{a}: {lo.name} to {hi.name}" for a, (lo, hi) in zip("xyz", self._kinds, strict=False)
        )
        return f"<BoundaryConditions {', '.join(sides).lower()}>"


def check_fits(conditions: BoundaryConditions, data: MultiFab) -> None:
    checks.instance("data", data, MultiFab)
    if data.components != conditions.components or data.centering != "cell":
        raise ValueError(
            f"these conditions are for {conditions.components} cell-centred components"
        )
    domain, layout = conditions.geometry.domain, data.layout
    if layout.within is not domain:
        if not lies_within(data.boxes, domain):
            raise ValueError(f"the boxes reach outside the domain {domain}")
        layout.within = domain


def lies_within(boxes: BoxArray, domain: Box, ratio: int = 1) -> bool:
    """Within the domain, refined by that ratio."""
    if boxes.dim != domain.dim or not len(boxes):
        return boxes.dim == domain.dim
    hull = boxes.bounding_box
    ends = zip(domain.lo, hull.lo, hull.hi, domain.hi, strict=True)
    return all(first <= lo // ratio and hi // ratio <= last for first, lo, hi, last in ends)
