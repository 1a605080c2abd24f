"""The faces of a level on which a flux register wants to know the flux."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import run_transfers
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.index import bounds


class FluxTaps:
    """Flat patches of faces, on which an integrator adds up dt * flux.

    For compiled kernels, `table` has a row per local patch of (fab, axis, lo xyz, shape xyz,
    start), sorted by fab and axis. `fab` is a row of the level's `fab_table`, face i is the low
    face of cell i, and the patch is a Fortran array [i, j, k, component] at
    buffer[start * components]. boxamr makes these, with each FluxRegister.
    """

    def __init__(
        self, cells: Layout, numbers: Ints, axes: Ints, layout: Layout, components: int
    ) -> None:
        faces, across = layout.valid, np.eye(3, dtype=np.int64)[axes]
        room = cells.valid[numbers] + np.stack([0 * across, across], axis=1)
        shapes = bounds.shapes(faces)
        is_inside = np.array_equal(bounds.intersect(faces, room), faces) and (shapes > 0).all()
        if (
            not is_inside
            or (shapes[across > 0] != 1).any()
            or (np.minimum(numbers, axes) < 0).any()
            or (axes >= cells.dim).any()
        ):
            raise ValueError("each patch must be one layer of the faces of its box")
        checks.integer("components", components, 1)
        self._layout = layout
        self.components = components
        self._cells = cells
        self._buffer = np.zeros(self._layout.points * components)
        local = self._layout.local
        self._patches = local[np.lexsort([axes[local], numbers[local]])]
        self._numbers, self._axes = numbers[self._patches], axes[self._patches]

    @property
    def buffer(self) -> Floats:
        """The sums of dt * flux on all of this rank's patches, end to end."""
        return self._buffer.view()

    @cached_property
    def table(self) -> Ints:
        """Where each of this rank's patches lies, read-only. The class gives the columns."""
        faces = self._layout.valid[self._patches]
        fabs = np.searchsorted(self._cells.local, self._numbers)
        starts = self._layout.starts[self._patches]
        rows = np.column_stack([fabs, self._axes, faces[:, 0], bounds.shapes(faces), starts])
        return np.frombuffer(rows.tobytes(), dtype=np.int64).reshape(-1, 9)

    @cached_property
    def starts(self) -> Ints:
        """The rows of `table` for a fab and an axis begin at starts[3 * fab + axis]."""
        keys = 3 * self.table[:, 0] + self.table[:, 1]
        rows = np.searchsorted(keys, np.arange(3 * len(self._cells.local) + 1))
        return np.frombuffer(rows.tobytes(), dtype=np.int64)

    def fits(self, data: MultiFab) -> bool:
        """Whether the taps were made for this MultiFab, or for one `like` it."""
        return data.layout is self._cells and data.components == self.components

    @cached_property
    def _transfers(self) -> Ints:
        """Rows that read the patches from arrays over all faces of a box along an axis."""
        faces, boxes = self._layout.valid[self._patches], self._cells.valid[self._numbers]
        strides = np.cumprod(bounds.shapes(boxes) + np.eye(3, dtype=np.int64)[self._axes], axis=1)
        i, j, k = (faces[:, 0] - boxes[:, 0]).T
        corner, zero = i + j * strides[:, 0] + k * strides[:, 1], np.zeros_like(i)
        windows = self._layout.windows(self._patches, faces[:, 0])
        rows = np.column_stack([windows, zero, corner, strides, bounds.shapes(faces), zero])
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
        ends = np.searchsorted(3 * self._numbers + self._axes, 3 * number + np.arange(dim + 1))
        factors = np.full((1, self.components), dt, dtype=np.float64)
        for axis, flux in enumerate(fluxes):
            rows = self._transfers[ends[axis] : ends[axis + 1]]
            if len(rows):
                flat = np.asarray(flux, dtype=np.float64).ravel(order="F")
                run_transfers(rows, self._buffer, flat, self.components, None, 0, factors, True)

    def __repr__(self) -> str:
        return f"<FluxTaps: {len(self.table)} patches, {self._layout.points:,} faces on this rank>"
