"""The operator on one uniform grid, with the arrays in which a cycle works there."""

from collections.abc import Sequence
from typing import NamedTuple

from boxamr._kernels import Floats
from boxamr.data import MultiFab
from boxamr.data.plan import ghost_plan
from boxamr.elliptic.coefficients import Coefficients, Fields
from boxamr.elliptic.edges import Interface, Walls, mark_own_images
from boxamr.elliptic.operator import Sides
from boxamr.index import Geometry

# By the number of strongly coupled axes, the over-relaxation that makes cycles converge fastest.
_OVER_RELAXATION = {0: 1.0, 1: 0.85, 2: 1.1, 3: 1.18}


class Known(NamedTuple):
    """Which ghost cells take their data. The others take zero, as a correction needs."""

    walls: bool = False
    interface: bool = False


NOTHING, INTERFACE = Known(), Known(interface=True)


class Grid:
    """Relaxes A correction = residual. All its buffers are laid out like `cells`.

    `ratio` is that over the level around it. Its methods exchange ghost cells among the ranks
    that hold its boxes, and involve no others.
    """

    def __init__(
        self,
        cells: MultiFab,
        geometry: Geometry,
        coefficients: Coefficients,
        sides: Sequence[Sides],
        ratio: int = 1,
    ) -> None:
        self.cells, self.geometry, self.sides, self.ratio = cells, geometry, sides, ratio
        self.coefficients, self.layout = coefficients, cells.layout
        self.stencil = coefficients.stencil(cells, geometry)
        self.walls = Walls(self.layout, geometry, sides)
        self.interface = Interface(self.layout, geometry, ratio)
        self._exchange = ghost_plan(self.layout, geometry.period)
        self.residual, self.correction = cells.buffer, cells.like().buffer
        self._weigh_relaxations()

    def fill_ghosts(self, u: Floats, known: Known = NOTHING) -> None:
        finish = self._exchange.start(u, u, 1)
        self.walls.fill(u, known.walls)
        self.interface.fill(u, known.interface)
        finish()

    def relax(self, sweeps: int, known: Known = NOTHING, from_zero: bool = False) -> None:
        """Red-black Gauss-Seidel. Every cell's value is independent of the boxes."""
        for sweep in range(sweeps):
            is_zero = from_zero and not sweep
            if not is_zero:
                self.fill_ghosts(self.correction, known)
            self.stencil.relax(self.correction, self.residual, ending=False, from_zero=is_zero)
            self.fill_ghosts(self.correction, known)
            self.stencil.relax(self.correction, self.residual, ending=True)

    def _weigh_relaxations(self) -> None:
        shares = self.correction
        self.walls.mark_shares(shares)
        self.interface.mark_shares(shares)
        mark_own_images(self.layout, self.geometry, shares)
        has_flow = isinstance(self.coefficients, Fields) and self.coefficients.v
        sides = zip(self.geometry.dx, self.geometry.domain.shape, strict=True)
        widths = [dx for dx, cells in sides if cells > 1]
        factor = 1.0 if has_flow else _OVER_RELAXATION[sum(dx < 3 * min(widths) for dx in widths)]
        self.stencil.weigh(factor, shares)
