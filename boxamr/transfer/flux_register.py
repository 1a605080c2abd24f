"""Restores conservation where a fine level meets a coarse one (Berger and Colella 1989)."""

from functools import cached_property

import numpy as np

from boxamr import checks
from boxamr._kernels import Ints
from boxamr.data import MultiFab
from boxamr.data.layout import Layout
from boxamr.data.plan import CopyPlan, involved
from boxamr.index import Geometry, bounds
from boxamr.transfer.average import coarsened_exactly, means_of
from boxamr.transfer.flux_taps import FluxTaps

_UNIT = np.eye(3, dtype=np.int64)


def _cells_around(all_covered: Ints, chosen: Ints, geometry: Geometry) -> tuple[Ints, Ints, Ints]:
    """Layers of uncovered cells on the faces of the chosen boxes: bounds, box, 2 axis + side."""
    covered = all_covered[chosen]
    layers = np.repeat(covered[None], 2 * geometry.dim, axis=0)
    for axis, side in np.ndindex(geometry.dim, 2):
        layers[2 * axis + side, :, :, axis] = covered[:, side, axis, None] + 2 * side - 1
    inside = geometry.clip(layers.reshape(-1, 2, 3))
    pieces, layer = bounds.SpatialIndex(all_covered).uncovered(inside, geometry.period)
    directions, numbers = np.divmod(layer, max(len(covered), 1))
    return pieces, chosen[numbers], directions


def _faces_towards_fine(cells: Ints, directions: Ints) -> Ints:
    axes, sides = np.divmod(directions, 2)
    return np.asarray(cells + (_UNIT[axes] * (1 - sides[:, None]))[:, None])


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
        dim, components = geometry.dim, fine.components
        covered = coarsened_exactly(fine.layout.valid, ratio, dim)
        ratios = bounds.vector([ratio] * dim, unused=1)
        mine = bounds.refine(coarse.layout.valid[coarse.layout.local], ratios)
        chosen = involved(fine.layout, mine, bounds.vector([1] * dim), geometry.period * ratios)
        cells, fine_numbers, directions = _cells_around(covered, chosen, geometry)
        faces, axes = _faces_towards_fine(cells, directions), directions // 2

        fine_faces = bounds.refine(faces, ratios)
        fine_faces[:, 1] -= (ratio - 1) * _UNIT[axes]
        owners = fine.layout.owners[fine_numbers]
        self._fine_faces = Layout(fine_faces, owners, 0, dim, fine.comm)
        self.fine = FluxTaps(fine.layout, fine_numbers, axes, self._fine_faces, components)
        self._means = Layout(faces, owners, 0, dim, fine.comm)

        found = coarse.layout.index.overlaps(cells, geometry.period)
        if bounds.sizes(found.bounds).sum() != bounds.sizes(cells).sum():
            raise ValueError("the coarse boxes must reach at least one cell beyond the fine ones")
        cells, directions = found.bounds - found.shift[:, None], directions[found.query]
        faces, patches = _faces_towards_fine(cells, directions), np.arange(len(cells))
        taps = Layout(faces, coarse.layout.owners[found.box], 0, dim, coarse.comm)
        self.coarse = FluxTaps(coarse.layout, found.box, directions // 2, taps, components)

        self._subtraction = CopyPlan(
            taps, patches, faces, self._means, found.query, faces[:, 0] + found.shift
        )
        # The patches are in the order of their directions, so a cell's corrections are too.
        self._correction = CopyPlan(
            coarse.layout, found.box, cells, taps, patches, faces[:, 0], directions
        )
        self._coarse_layout, self._corrected = coarse.layout, (found.box, cells)
        inverse_widths = np.outer(1 / np.array(geometry.dx), [1, -1]).reshape(-1, 1)
        self._factors = np.repeat(inverse_widths, components, axis=1)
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
        means = means_of(
            self._means, self._fine_faces, self.fine.buffer, components, self._axis_offset
        )
        minus = np.full((1, components), -1.0)
        self._subtraction.run(mismatch, means, components, factors=minus, add=True)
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
