"""The equation to solve, which knows nothing of the mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias

from boxamr import checks
from boxamr.data import MultiFab
from boxamr.index import Geometry
from boxamr.solvers.conditions import Condition, Dirichlet, Formula, Neumann

Values: TypeAlias = Formula | MultiFab | Sequence[MultiFab]


Sides: TypeAlias = tuple[Condition, Condition] | None  # None along a periodic axis


@dataclass(frozen=True, eq=False)
class EllipticOperator:
    """a u - div(b grad u) + v . grad u, with its boundary conditions. The default is -Δu.

    A coefficient is a number, a function of the coordinates, or a MultiFab per level. `v` has
    one per axis, and so may `b`; their MultiFabs may lie on the faces across that axis.
    `boundary` is one condition for all sides that are not periodic, or has an entry per axis:
    a condition, a pair for the low and the high side, or None if the axis is periodic.
    Where a cell of width h does not resolve the flow, b is raised to viscosity |v| h / 2;
    1 gives upwind differences.
    """

    a: Values = 0.0
    b: Values | Sequence[Values] = 1.0
    v: Sequence[Values] | None = None
    _: KW_ONLY
    boundary: Condition | Sequence[Condition | Sides] = field(default_factory=Dirichlet)
    viscosity: float = 1.0

    def __post_init__(self) -> None:
        if checks.finite("viscosity", self.viscosity) < 1:
            raise ValueError(f"viscosity must be at least 1, not {self.viscosity}")


def conditions(operator: EllipticOperator, geometry: Geometry) -> list[Sides]:
    """The operator's boundary, checked against the geometry, by axis."""
    found: list[Sides] = []
    for axis, entry in enumerate(checks.per_axis("boundary", operator.boundary, geometry.dim)):
        if geometry.periodic[axis]:
            if entry is not None and not isinstance(operator.boundary, Condition):
                raise ValueError(f"{'xyz'[axis]} is periodic, so its boundary must be None")
            found.append(None)
            continue
        pair = tuple(entry) if isinstance(entry, tuple | list) else (entry, entry)
        if len(pair) != 2 or not all(isinstance(side, Dirichlet | Neumann) for side in pair):
            raise TypeError(
                f"the boundary along {'xyz'[axis]} must be a Dirichlet, a Neumann or a pair of "
                f"them, not {entry!r}"
            )
        found.append((pair[0], pair[1]))
    return found


def mirror_signs(sides: Sides) -> tuple[float, float]:
    """The factors by which the sides reflect a correction."""
    low, high = (-1.0 if isinstance(side, Dirichlet) else 1.0 for side in sides or (None, None))
    return low, high
