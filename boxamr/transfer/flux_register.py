"""Restores conservation where a fine level meets a coarse one (Berger and Colella 1989)."""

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
        self.fine = FluxTaps(fine.layout, fine_numbers, axes, fine_faces, components)
        self._means = Layout(faces, self.fine._layout.owners, 0, dim, fine.comm)

        found = coarse.layout.index.overlaps(cells, geometry.period)
        if bounds.sizes(found.bounds).sum() != bounds.sizes(cells).sum():
            raise ValueError("the coarse boxes must reach at least one cell beyond the fine ones")
        cells, directions = found.bounds - found.shift[:, None], directions[found.query]
        faces, patches = _faces_towards_fine(cells, directions), np.arange(len(cells))
        self.coarse = FluxTaps(coarse.layout, found.box, directions // 2, faces, components)

        taps = self.coarse._layout
        self._subtraction = CopyPlan(
            taps, patches, faces, self._means, found.query, faces[:, 0] + found.shift
        )
        # The patches are in the order of their directions, so a cell's corrections are too.
        self._correction = CopyPlan(
            coarse.layout, found.box, cells, taps, patches, faces[:, 0], directions
        )
        self._coarse_layout, self._fine_layout = coarse.layout, fine.layout
        inverse_widths = np.outer(1 / np.array(geometry.dx), [1, -1]).reshape(-1, 1)
        self._factors = np.repeat(inverse_widths, components, axis=1)
        self._corrected_regions = coarse.layout.local_regions(found.box, cells)
        self._mismatch = np.empty(0)
        self._axis_offset = offset = geometry.axis_offset
        if offset is not None:
            ratios = (offset + faces[:, 0, 0]) / (offset + cells[:, 0, 0] + 0.5)
            per_patch = np.where(directions < 2, ratios, 1.0)[taps.local]
            self._areas = np.repeat(per_patch, bounds.sizes(faces[taps.local]) * components)

    def _fits(self, coarse: MultiFab, fine: MultiFab) -> bool:
        """Whether the register was made for these layouts."""
        return coarse.layout is self._coarse_layout and fine.layout is self._fine_layout

    def clear(self) -> None:
        """Forget the fluxes collected so far."""
        self.coarse.buffer.fill(0)
        self.fine.buffer.fill(0)

    def reflux(self, coarse: MultiFab) -> None:
        """Change the coarse cells as if they had seen the fine fluxes, then clear. Collective."""
        checks.instance("coarse", coarse, MultiFab)
        components = self.fine.components
        if coarse.layout is not self._coarse_layout or coarse.components != components:
            raise ValueError("the data must be laid out like the register's coarse MultiFab")
        self._mismatch = mismatch = self.coarse.buffer.copy()
        means = means_of(
            self._means, self.fine._layout, self.fine.buffer, components, self._axis_offset
        )
        minus = np.full((1, components), -1.0)
        self._subtraction.run(mismatch, means, components, factors=minus, add=True)
        if self._axis_offset is not None:
            mismatch *= self._areas
        self._correction.run(coarse.buffer, mismatch, components, factors=self._factors, add=True)
        self.clear()

    def undo(self, coarse: MultiFab) -> None:
        """For boxamr's own use: take the last `reflux` back, to round-off. Collective."""
        components, factors = self.fine.components, -self._factors
        self._correction.run(coarse.buffer, self._mismatch, components, factors=factors, add=True)

    def __repr__(self) -> str:
        return f"<FluxRegister: {self.coarse._layout.points:,} coarse faces on this rank>"
