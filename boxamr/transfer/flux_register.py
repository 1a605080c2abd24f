"""Restores conservation where a fine level meets a coarse one (Berger and Colella 1989)."""

import numpy as np

from boxamr import checks
from boxamr._kernels import Ints
from boxamr._kernels.planning import Interface
from boxamr.data import MultiFab
from boxamr.data.plan import CopyPlan
from boxamr.index import Geometry
from boxamr.transfer.average import are_alike_cells, check_aligned, over_own, set_means
from boxamr.transfer.boundary import lies_within
from boxamr.transfer.flux_taps import FluxTaps


def _check_levels(coarse: MultiFab, fine: MultiFab, geometry: Geometry, ratio: int) -> None:
    checks.instance("geometry", geometry, Geometry)
    checks.instance("coarse", coarse, MultiFab)
    checks.instance("fine", fine, MultiFab)
    if not are_alike_cells(fine, coarse) or fine.dim != geometry.dim:
        raise ValueError(f"cannot keep fluxes between {coarse} and {fine}")
    if not fine.comm.matches(coarse.comm):
        raise ValueError("cannot keep fluxes between MultiFabs on different communicators")
    if not lies_within(fine.boxes, geometry.domain, checks.integer("ratio", ratio, 1)):
        raise ValueError("the fine boxes reach outside the domain")
    check_aligned(fine, ratio)


class FluxRegister:
    """Collects the fluxes of two levels on the faces between them, and corrects the coarse one.

    The coarse integrator adds to the taps `coarse`, and the fine one, in each of its steps, to
    `fine`. The MultiFabs give only the layouts; `geometry` is the coarse one.
    """

    def __init__(self, coarse: MultiFab, fine: MultiFab, geometry: Geometry, ratio: int) -> None:
        _check_levels(coarse, fine, geometry, ratio)
        above, below, components = fine.layout, coarse.layout, fine.components
        period = geometry.period * ratio
        numbers = over_own(above, below, ratio, 1, period)
        hits = above.index.hits(above.grown(numbers, 1), period)
        faces = Interface(above.placement, numbers, hits, geometry.limits, period, ratio)
        tables = faces.connect(below.placement, below.index.hits(faces.cells, geometry.period))
        if tables is None:
            raise ValueError("the coarse boxes must reach at least one cell beyond the fine ones")
        taps, subtraction, correction, self._corrected = tables
        self.fine = FluxTaps(above, faces.fine_taps, components)
        self.coarse = FluxTaps(below, taps, components)
        self._fine_regions, self._mean_regions = faces.fine_regions, faces.mean_regions
        self._subtraction = CopyPlan(subtraction, below.comm)
        # The patches are in the order of their directions, so a cell's corrections are too.
        self._correction = CopyPlan(correction, below.comm)
        self._factors = np.array([[s / dx] * components for dx in geometry.dx for s in (1, -1)])
        self._minus = np.array([[-1.0] * components])
        self._mismatch = np.zeros(self._correction.source_points * components)
        self._axis_offset = offset = geometry.axis_offset
        if offset is not None:
            cells, directions = self._corrected[:, 1], self._correction.rows[:, -1]
            ratios = (offset + (cells + (directions == 0))) / (offset + cells + 0.5)
            sizes = self._corrected[:, 4:].prod(axis=1)
            self._areas = np.repeat(np.where(directions < 2, ratios, 1.0), sizes * components)

    @property
    def corrected(self) -> Ints:
        """This rank's coarse cells that `reflux` changes, as rows of (fab, lo xyz, shape xyz)."""
        return self._corrected

    def clear(self) -> None:
        """Forget the fluxes collected so far."""
        self.coarse.buffer.fill(0)
        self.fine.buffer.fill(0)

    def reflux(self, coarse: MultiFab) -> None:
        """Change the coarse cells as if they had seen the fine fluxes, then clear. Collective."""
        components = self._check(coarse)
        self._mismatch = mismatch = self.coarse.buffer.copy()
        means = np.empty(self._subtraction.source_points * components)
        set_means(
            (self._mean_regions, means),
            (self._fine_regions, self.fine.buffer),
            components,
            self._axis_offset,
            coarse.comm.threads,
        )
        self._subtraction.run(mismatch, means, components, factors=self._minus, add=True)
        if self._axis_offset is not None:
            mismatch *= self._areas
        self._correction.run(coarse.buffer, mismatch, components, factors=self._factors, add=True)
        self.clear()

    def undo(self, coarse: MultiFab) -> None:
        """Take the last `reflux` back, to round-off. Collective."""
        components, factors = self._check(coarse), -self._factors
        self._correction.run(coarse.buffer, self._mismatch, components, factors=factors, add=True)

    def _check(self, coarse: MultiFab) -> int:
        checks.instance("coarse", coarse, MultiFab)
        if not self.coarse.fits(coarse):
            raise ValueError("the data must be laid out like the register's coarse MultiFab")
        return coarse.components

    def __repr__(self) -> str:
        faces = len(self._mismatch) // self.fine.components
        return f"<FluxRegister: {faces:,} coarse faces on this rank>"
