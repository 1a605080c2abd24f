"""The operator's coefficients on one grid, and on coarser ones."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats
from boxamr.data import MultiFab
from boxamr.elliptic.kernel import Stencil
from boxamr.elliptic.operator import EllipticOperator
from boxamr.elliptic.resampling import Pull, averaging
from boxamr.elliptic.sampling import per_level, sample
from boxamr.elliptic.taps import Axis, Rule, same_point
from boxamr.index import Geometry
from boxamr.solvers.conditions import Formula


def faces_like(cells: MultiFab) -> list[MultiFab]:
    """A new MultiFab on the faces across each axis."""
    names = [f"{axis}_face" for axis in "xyz"[: cells.dim]]
    return [MultiFab(cells.boxes, cells.mapping, centering=name) for name in names]


@dataclass(frozen=True)
class Constants:
    """The fast path: no flow, and a and b alike everywhere."""

    a: float
    b: Sequence[float]

    def stencil(self, cells: MultiFab, geometry: Geometry) -> Stencil:
        couplings = [b / dx**2 for b, dx in zip(self.b, geometry.dx, strict=True)]
        return Stencil(cells.layout.valid_regions, self.a, couplings, cells.comm.threads)

    def largest(self) -> tuple[float, Sequence[float]]:
        """The size of a, and of b along each axis."""
        return abs(self.a), self.b

    def coarsened(self, inner: Geometry, cells: MultiFab, outer: Geometry) -> "Constants":
        return self


@dataclass(frozen=True)
class Fields:
    """a in the cells; b and, if there is a flow, v on the faces across each axis."""

    a: MultiFab
    b: Sequence[MultiFab]
    v: Sequence[MultiFab]

    def stencil(self, cells: MultiFab, geometry: Geometry) -> Stencil:
        back, forth = [], []
        for axis, (b, dx) in enumerate(zip(self.b, geometry.dx, strict=True)):
            diffusion = b.buffer / dx**2
            drift = self.v[axis].buffer / (2 * dx) if self.v else None
            back.append((b.layout.valid_regions, diffusion if drift is None else diffusion + drift))
            forth.append((back[-1][0], diffusion if drift is None else diffusion - drift))
        stencil = Constants(0, [0] * cells.dim).stencil(cells, geometry)
        stencil.vary((self.a.layout.valid_regions, self.a.buffer), back, forth)
        return stencil

    def largest(self) -> tuple[float, Sequence[float]]:
        """The size of a, and of b along each axis. Collective."""
        return float(self.a.norm(np.inf)), [float(b.max()) for b in self.b]

    def coarsened(self, inner: Geometry, cells: MultiFab, outer: Geometry) -> "Fields":
        """On a grid over the same region, with cells at most twice as wide. Collective."""
        coarse = Fields(cells.like(1, 0), faces_like(cells), faces_like(cells) if self.v else [])
        self.average_into(inner, coarse, outer)
        return coarse

    def average_into(self, inner: Geometry, coarse: "Fields", outer: Geometry) -> None:
        averaging(coarse.a, outer, self.a, inner).run(coarse.a.buffer, self.a.buffer)
        for axis, b in enumerate(self.b):
            average = averaging(coarse.b[axis], outer, b, inner)
            diffusion = b.buffer
            if self.v:
                average.run(coarse.v[axis].buffer, self.v[axis].buffer)
                diffusion = _widened(diffusion, self.v[axis].buffer, inner.dx[axis], outer.dx[axis])
            average.run(coarse.b[axis].buffer, diffusion)


def _widened(b: Floats, v: Floats, width: float, wider: float) -> Floats:
    """The b with which wider cells give a boundary layer the same thickness.

    For twice the width this is exact in 1D, and is the rule of Dörfer (1990).
    """
    return np.maximum(b + (wider**2 - width**2) * v * v / (12 * b), abs(v) * wider / 2)


Coefficients = Constants | Fields


def on_levels(
    operator: EllipticOperator, levels: Sequence[MultiFab], geometries: Sequence[Geometry]
) -> Iterator[Coefficients]:
    """Each level's own coefficients, whether or not a finer one covers it. Collective."""
    dim, count = geometries[0].dim, len(levels)
    b = _per_axis("b", [operator.b] * dim if _is_one_field(operator.b) else operator.b, dim)
    v = () if operator.v is None else _per_axis("v", operator.v, dim)
    if all(isinstance(each, numbers.Real) and each == 0 for each in v):
        v = ()
    if not v and all(isinstance(each, numbers.Real) for each in (operator.a, *b)):
        constants = Constants(checks.finite("a", operator.a), [checks.finite("b", x) for x in b])
        _check_positive(min(constants.b))
        yield from [constants] * count
        return
    for level, (cells, geometry) in enumerate(zip(levels, geometries, strict=True)):
        a = sample("a", per_level("a", operator.a, count)[level], geometry, cells.like(1, 0))
        fields = Fields(a, faces_like(cells), faces_like(cells) if v else [])
        for axis, diffusion in enumerate(fields.b):
            _set_faces("b", per_level("b", b[axis], count)[level], geometry, diffusion)
            _check_positive(diffusion.min())
            if v:
                _set_faces("v", per_level("v", v[axis], count)[level], geometry, fields.v[axis])
                least = abs(fields.v[axis].buffer) * (operator.viscosity * geometry.dx[axis] / 2)
                np.maximum(diffusion.buffer, least, out=diffusion.buffer)
        yield fields


def _is_one_field(values: object) -> bool:
    if not isinstance(values, list | tuple | np.ndarray):
        return True
    return all(isinstance(each, MultiFab) and each.centering == "cell" for each in values)


def _per_axis(name: str, values: Any, dim: int) -> tuple[Any, ...]:
    if not isinstance(values, list | tuple | np.ndarray) or len(values) != dim:
        raise ValueError(f"{name} must have an entry for each of the {dim} axes")
    return tuple(values)


def _check_positive(smallest: float) -> None:
    if smallest <= 0:
        raise ValueError(f"b must be positive everywhere, but comes to {smallest}")


def _set_faces(name: str, values: Formula | MultiFab, geometry: Geometry, faces: MultiFab) -> None:
    if not isinstance(values, MultiFab) or values.centering != "cell":
        sample(name, values, geometry, faces)
        return
    cells = sample(name, values, geometry, MultiFab(faces.boxes, faces.mapping))
    axis = faces.nodal.index(True)

    def interpolated(rule: Rule, source: Floats) -> Floats:
        rules = [rule if nodal else same_point for nodal in faces.nodal]
        pull = Pull(faces.layout, cells.layout, rules, geometry.period)
        total, share = np.empty((2, faces.buffer.size))
        pull.run(total, source)
        pull.run(share, np.ones_like(source))  # at the edge of a level one cell is missing
        return np.asarray(total / share)

    rules = Axis(geometry, geometry, axis)
    if name == "v":
        faces.buffer[:] = interpolated(rules.line_to_face, cells.buffer)
        return
    _check_positive(cells.min())
    # Resistances add across a face. A jump beside a wall must not be extrapolated to nothing.
    resistance = 1 / cells.buffer
    nearest = interpolated(rules.cells_of_face, resistance)
    faces.buffer[:] = 1 / np.maximum(interpolated(rules.line_to_face, resistance), nearest / 2)
