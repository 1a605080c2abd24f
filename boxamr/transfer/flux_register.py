"""Restores conservation where a fine level meets a coarse one (Berger and Colella 1989)."""

from functools import cached_property

import numpy as np

from boxamr import checks
from boxamr._kernels import Ints
from boxamr._kernels.gaps import cell_count, find_interface
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import CopyPlan, involved
from boxamr.index import Geometry, bounds
from boxamr.transfer.average import check_aligned, set_means
from boxamr.transfer.flux_taps import FluxTaps

# By direction (2 axis + side): from a cell beside the fine level to its face towards that.
_TO_FACES = np.zeros((6, 2, 3), dtype=np.int64)
_TO_FACES[::2] = np.eye(3)[:, None]


def _interface(
    coarse: Layout, fine: Layout, geometry: Geometry, ratio: int
) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """As `find_interface`, with the boxes' numbers, for those that this rank has to do with."""
    ratios = bounds.vector([ratio] * fine.dim, unused=1)
    period = geometry.period * ratio
    chosen = involved(fine, lambda: bounds.refine(coarse.valid[coarse.local], ratios), 1, period)
    near = fine.index.overlaps(fine.grown(chosen, 1), period)
    # A periodic axis needs only room for a layer, and its endless limits would overflow.
    room = bounds.grow(bounds.of_boxes([geometry.domain]), np.sign(period))
    places, directions, cells, faces, fine_faces = find_interface(
        fine.grown(chosen, 0), near.query, near.bounds, bounds.refine(room, ratios), ratio, fine.dim
    )
    return chosen[places], directions, cells, faces, fine_faces


class FluxRegister:
    """Collects the fluxes of two levels on the faces between them, and corrects the coarse one.

    The coarse integrator adds to the taps `coarse`, and the fine one, in each of its steps, to
    `fine`. The MultiFabs give only the layouts; `geometry` is the coarse one.
    """

    def __init__(self, coarse: MultiFab, fine: MultiFab, geometry: Geometry, ratio: int) -> None:
        checks.instance("geometry", geometry, Geometry)
        for name, data in (("coarse", coarse), ("fine", fine)):
            checks.instance(name, data, MultiFab)
            if (data.dim, data.components, data.centering) != (
                geometry.dim,
                fine.components,
                "cell",
            ):
                raise ValueError(f"cannot keep fluxes between {coarse} and {fine}")
        if not fine.comm.matches(coarse.comm):
            raise ValueError("cannot keep fluxes between MultiFabs on different communicators")
        if fine.boxes.bounding_box not in geometry.domain.refine(ratio):
            raise ValueError("the fine boxes reach outside the domain")
        check_aligned(fine.layout, ratio)
        dim, components, comm = geometry.dim, fine.components, fine.comm
        numbers, directions, cells, faces, fine_faces = _interface(
            coarse.layout, fine.layout, geometry, ratio
        )
        owners = fine.layout.owners[numbers]
        self._fine_faces = Layout(fine_faces, owners, 0, dim, comm)
        self.fine = FluxTaps(fine.layout, numbers, directions >> 1, self._fine_faces, components)
        self._means = Layout(faces, owners, 0, dim, comm)

        found = coarse.layout.index.overlaps(cells, geometry.period)
        if cell_count(found.bounds) != cell_count(cells):
            raise ValueError("the coarse boxes must reach at least one cell beyond the fine ones")
        cells, directions = np.ascontiguousarray(found.bounds), directions[found.query]
        if any(geometry.periodic):
            cells = cells - found.shift[:, None]
        faces, patches = cells + _TO_FACES.take(directions, axis=0), np.arange(len(cells))
        taps = Layout(faces, coarse.layout.owners[found.box], 0, dim, coarse.comm)
        self.coarse = FluxTaps(coarse.layout, found.box, directions >> 1, taps, components)

        self._subtraction = CopyPlan(
            taps, patches, faces, self._means, found.query, faces[:, 0] + found.shift
        )
        # The patches are in the order of their directions, so a cell's corrections are too.
        self._correction = CopyPlan(
            coarse.layout, found.box, cells, taps, patches, faces[:, 0], directions
        )
        self._coarse_layout, self._corrected = coarse.layout, (found.box, cells)
        self._factors = np.array([[s / dx] * components for dx in geometry.dx for s in (1, -1)])
        self._minus = np.full((1, components), -1.0)
        self._mismatch = np.zeros(taps.points * components)
        self._axis_offset = offset = geometry.axis_offset
        if offset is not None:
            ratios = (offset + faces[:, 0, 0]) / (offset + cells[:, 0, 0] + 0.5)
            per_patch = np.where(directions < 2, ratios, 1.0)[taps.local]
            self._areas = np.repeat(per_patch, bounds.sizes(faces[taps.local]) * components)

    @cached_property
    def corrected(self) -> Ints:
        """This rank's coarse cells that `reflux` changes, as rows of (fab, lo xyz, shape xyz)."""
        layout, (numbers, cells) = self._coarse_layout, self._corrected
        mine = layout.owners[numbers] == layout.comm.rank
        fabs, cells = np.searchsorted(layout.local, numbers[mine]), cells[mine]
        rows = np.column_stack([fabs, cells[:, 0], bounds.shapes(cells)])
        return np.frombuffer(rows.tobytes(), dtype=np.int64).reshape(-1, 7)

    def clear(self) -> None:
        """Forget the fluxes collected so far."""
        self.coarse.buffer.fill(0)
        self.fine.buffer.fill(0)

    def reflux(self, coarse: MultiFab) -> None:
        """Change the coarse cells as if they had seen the fine fluxes, then clear. Collective."""
        components = self._check(coarse)
        self._mismatch = mismatch = self.coarse.buffer.copy()
        means = np.empty(self._means.points * components)
        set_means(
            (self._means.valid_regions, means),
            (self._fine_faces.valid_regions, self.fine.buffer),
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
