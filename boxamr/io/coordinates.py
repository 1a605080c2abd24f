"""The coordinates of plotfiles, of which `Geometry` has only Cartesian ones and 2D r-z."""

from collections.abc import Sequence
from typing import ClassVar, NoReturn

from boxamr._kernels import Floats, Ints
from boxamr.errors import FileError
from boxamr.index import Box, Geometry


class Curvilinear(Geometry):
    """It places cells in their coordinates, and refuses whatever needs their true shape."""

    code: ClassVar[int] = -1  # as in a plotfile's Header
    system: ClassVar[str] = "unknown"
    axes: ClassVar[Sequence[str]] = ("axis 0", "axis 1", "axis 2")

    def refuse(self, what: str) -> NoReturn:
        raise FileError(f"{what} is not supported in {self.dim}D {self.system} coordinates")

    @property
    def cell_volume(self) -> float:
        self.refuse("the volume of a cell")

    def volumes(self, first_indices: Ints) -> Floats:
        self.refuse("the volume of a cell")


class Cylindrical(Curvilinear):
    code, system, axes = 1, "cylindrical", ("r", "z", "theta")


class Spherical(Curvilinear):
    code, system, axes = 2, "spherical", ("r", "theta", "phi")


class Mapped(Curvilinear):
    """The nodes have been moved, for instance to follow a terrain."""

    system = "mapped"


def geometry_in(
    code: int, domain: Box, lo: Sequence[float], hi: Sequence[float], periodic: Sequence[bool]
) -> Geometry:
    if code == 1 and domain.dim == 2 and lo[0] >= 0:
        return Geometry(domain, lo, hi, [False, periodic[1]], axisymmetric=True)
    kinds: dict[int, type[Geometry]] = {0: Geometry, 1: Cylindrical, 2: Spherical}
    return kinds.get(code, Curvilinear)(domain, lo, hi, periodic)


def system_code(geometry: Geometry) -> int:
    return geometry.code if isinstance(geometry, Curvilinear) else int(geometry.axisymmetric)


def system_name(geometry: Geometry) -> str:
    if isinstance(geometry, Curvilinear):
        return geometry.system
    return "r-z" if geometry.axisymmetric else "Cartesian"


def axis_names(geometry: Geometry) -> Sequence[str]:
    if isinstance(geometry, Curvilinear):
        return geometry.axes
    return "rz" if geometry.axisymmetric else "xyz"
