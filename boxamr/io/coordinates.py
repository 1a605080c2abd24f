"""The coordinates of plotfiles, of which `Geometry` has only Cartesian ones and 2D r-z."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, NoReturn

from boxamr._kernels import Floats, Ints
from boxamr.errors import FileError
from boxamr.index import Box, Geometry


class System(NamedTuple):
    code: int  # as in a plotfile's Header
    name: str
    axes: Sequence[str]


class Curvilinear(Geometry):
    """It places cells in their coordinates, and refuses whatever needs their true shape."""

    system: ClassVar[System] = System(-1, "unknown", ("axis 0", "axis 1", "axis 2"))

    def refuse(self, what: str) -> NoReturn:
        raise FileError(f"{what} is not supported in {self.dim}D {self.system.name} coordinates")

    @property
    def cell_volume(self) -> float:
        self.refuse("the volume of a cell")

    def volumes(self, first_indices: Ints) -> Floats:
        self.refuse("the volume of a cell")


class Cylindrical(Curvilinear):
    system = System(1, "cylindrical", ("r", "z", "theta"))


class Spherical(Curvilinear):
    system = System(2, "spherical", ("r", "theta", "phi"))


class Mapped(Curvilinear):
    """The nodes have been moved, for instance to follow a terrain."""

    system = Curvilinear.system._replace(name="mapped")


def geometry_in(
    code: int, domain: Box, lo: Sequence[float], hi: Sequence[float], periodic: Sequence[bool]
) -> Geometry:
    if code == 1 and domain.dim == 2 and lo[0] >= 0:
        return Geometry(domain, lo, hi, [False, periodic[1]], axisymmetric=True)
    kinds: dict[int, type[Geometry]] = {0: Geometry, 1: Cylindrical, 2: Spherical}
    return kinds.get(code, Curvilinear)(domain, lo, hi, periodic)


def system_of(geometry: Geometry) -> System:
    if isinstance(geometry, Curvilinear):
        return geometry.system
    return System(1, "r-z", "rz") if geometry.axisymmetric else System(0, "Cartesian", "xyz")
