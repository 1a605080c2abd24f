"""The faces of a level on which a flux register wants to know the flux."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import run_transfers
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.index import bounds

if TYPE_CHECKING:
    from boxamr._kernels.planning import Taps


class FluxTaps:
    """Flat patches of faces, on which an integrator adds up dt * flux.

    For compiled kernels, `table` has a row per local patch of (fab, axis, lo xyz, shape xyz,
    start), sorted by fab and axis. `fab` is a row of the level's `fab_table`, face i is the low
    face of cell i, and the patch is a Fortran array [i, j, k, component] at
    buffer[start * components]. boxamr makes these, with each FluxRegister.
    """

    def __init__(self, cells: Layout, taps: "Taps", components: int) -> None:
        self._table, self._starts, points = taps
        self.components = checks.integer("components", components, 1)
        self._cells = cells
        self._buffer = np.zeros(points * components)

    @property
    def buffer(self) -> Floats:
        """The sums of dt * flux on all of this rank's patches, end to end."""
        return self._buffer.view()

    @property
    def table(self) -> Ints:
        """Where each of this rank's patches lies, read-only. The class gives the columns."""
        return self._table

    @property
    def starts(self) -> Ints:
        """The rows of `table` for a fab and an axis begin at starts[3 * fab + axis]."""
        return self._starts

    def fits(self, data: MultiFab) -> bool:
        """Whether the taps were made for this MultiFab, or for one `like` it."""
        return data.layout is self._cells and data.components == self.components

    @cached_property
    def _transfers(self) -> Ints:
        """Rows that read the patches from arrays over all faces of a box along an axis."""
        table = self.table
        fabs, shapes = self._cells.fab_table[table[:, 0]], table[:, 5:8]
        strides = np.cumprod(fabs[:, 4:] + np.eye(3, dtype=np.int64)[table[:, 1]], axis=1)
        i, j, k = (table[:, 2:5] - fabs[:, 1:4]).T
        corner, zero = i + j * strides[:, 0] + k * strides[:, 1], np.zeros_like(i)
        windows = (table[:, 8], zero, np.cumprod(shapes, axis=1))
        rows = np.column_stack([*windows, zero, corner, strides, shapes, zero])
        return np.ascontiguousarray(rows)

    def add(self, number: int, fluxes: Sequence[Floats], dt: float) -> None:
        """Add dt * fluxes[axis][i, j, k, component], given on all faces of local box `number`."""
        dim = self._cells.dim
        if number not in self._cells.local:
            raise LookupError(f"box {number} does not belong to this rank")
        cells = bounds.shapes(self._cells.valid[[number]])[0, :dim]
        expected = [(*(cells + step).tolist(), self.components) for step in np.eye(dim, dtype=int)]
        if [np.shape(flux) for flux in fluxes] != expected:
            raise ValueError(f"box {number} needs fluxes of shapes {expected}")
        ends = self._starts[3 * self._cells.local.searchsorted(number) :]
        factors = np.full((1, self.components), dt, dtype=np.float64)
        for axis, flux in enumerate(fluxes):
            rows = self._transfers[ends[axis] : ends[axis + 1]]
            if len(rows):
                flat = np.asarray(flux, dtype=np.float64).ravel(order="F")
                run_transfers(rows, self._buffer, flat, self.components, None, 0, factors, True)

    def __repr__(self) -> str:
        faces = len(self._buffer) // self.components
        return f"<FluxTaps: {len(self.table)} patches, {faces:,} faces on this rank>"
