"""Approximate inverses: each turns the levels' `residual` into their `correction`."""

from collections.abc import Sequence
from dataclasses import dataclass

from boxamr.elliptic.coarsening import Link
from boxamr.elliptic.composite_operator import CompositeOperator, Refinement
from boxamr.elliptic.grid import INTERFACE, NOTHING, Grid, Known

CYCLES = ("v", "w", "full")
_TINY = 16  # cells, which one visit solves well enough


@dataclass(frozen=True)
class Cycles:
    """`sweeps` come before and after each coarser grid. `shape` holds from level 0 downwards."""

    operator: CompositeOperator
    sweeps: int
    shape: str

    def fac(self) -> None:
        """FACx (McCormick 1989): relax level by level down to level 0, and up again."""
        refinements = self.operator.refinements
        for link in reversed(refinements):
            self._cycle(link.fine, link.between)
            link.pass_down()
            link.reflux(link.fine.correction)
        self._solve_base()
        for link in refinements:
            link.interpolate(link.fine.correction, link.coarse.correction)
            link.fine.interface.take_data(link.coarse.correction)
            self._cycle(link.fine, link.between, from_zero=False, known=INTERFACE)

    def afac(self) -> None:
        """AFACx (Lemke, Witsch and Quinlan 1993): the levels work at once, each on its own scales.

        What a level finds with the cells of the one below is taken out of its correction, since
        that level finds it too.
        """
        refinements = self.operator.refinements
        for link in reversed(refinements):
            link.average(link.coarse.residual, link.fine.residual)
        # No message passes between levels from here to the sum.
        self._solve_base()
        for link in refinements:
            self._own_scales(link)
        for link in refinements:
            link.interpolate(link.fine.correction, link.coarse.correction)

    def bpx(self) -> None:
        """The sum over all grids of a step of Jacobi's method (Bramble, Pasciak and Xu 1990).

        The covered cells of the residual must be zero.
        """
        operator = self.operator
        for link in reversed(operator.refinements):
            link.collect(link.coarse.residual, link.fine.residual, add=True)
        self._additive(operator.levels[0], operator.base)
        for link in operator.refinements:
            self._additive(link.fine, link.between)
            link.interpolate(link.fine.correction, link.coarse.correction)

    def _additive(self, grid: Grid, links: Sequence[Link]) -> None:
        grid.stencil.jacobi(grid.correction, grid.residual)
        for link in links[:1]:
            link.collect(link.coarse.residual, grid.residual, add=False)
            self._additive(link.coarse, links[1:])
            link.interpolate(grid.correction, link.coarse.correction)

    def _solve_base(self) -> None:
        grid, links = self.operator.levels[0], self.operator.base
        if self.shape == "full":
            self._full(grid, links)
        else:
            self._cycle(grid, links, visits=1 + (self.shape == "w"))

    def _cycle(
        self,
        grid: Grid,
        links: Sequence[Link],
        from_zero: bool = True,
        known: Known = NOTHING,
        visits: int = 1,
    ) -> None:
        grid.relax(self.sweeps, known, from_zero)
        for link in links[:1]:
            link.pass_down(known)
            # Two visits to a grid that is halved along only one axis would double the work.
            cells = link.coarse.geometry.domain.size
            is_worth_it = cells > _TINY and 3 * cells < grid.geometry.domain.size
            for visit in range(visits if is_worth_it else 1):
                self._cycle(link.coarse, links[1:], from_zero=not visit, visits=visits)
            link.interpolate(grid.correction, link.coarse.correction)
            grid.relax(self.sweeps, known)

    def _full(self, grid: Grid, links: Sequence[Link]) -> None:
        """Each grid starts from the answer of the next coarser one."""
        for link in links[:1]:
            link.average(link.coarse.residual, grid.residual)
            self._full(link.coarse, links[1:])
            link.interpolate(grid.correction, link.coarse.correction, add=False)
        self._cycle(grid, links, from_zero=not links)

    def _own_scales(self, refinement: Refinement) -> None:
        link = refinement.to_coarse_cells
        level, shared = link.fine, link.coarse
        link.average(shared.residual, level.residual)
        # Whatever smooth error this leaves, both levels would correct.
        shared.relax(2 * level.ratio * self.sweeps, from_zero=True)
        link.interpolate(level.correction, shared.correction, add=False)
        self._cycle(level, refinement.between, from_zero=False)
        if not refinement.between:
            level.relax(self.sweeps)
        link.interpolate(level.correction, -shared.correction)
