"""The finite-volume form of -Δ on the leaves of a mesh."""

from collections.abc import Sequence

import numpy as np

import boxamr.tree.threaded.arguments as arguments
import boxamr.tree.threaded.keys as cell_keys
from boxamr._kernels import Floats, Ints, tree_links, tree_stencils
from boxamr.solvers.conditions import Condition, Dirichlet
from boxamr.tree.threaded.domain import level_widths, positions
from boxamr.tree.threaded.mesh import Mesh

_OUTSIDE = -1


class Laplacian:
    """The integral of -Δu over each leaf, as the sum of the fluxes through its faces.

    Between levels, the coarse value is first moved along its least-squares slopes until it faces
    the fine centre. faces[2 * axis + side] is None where periodic. All is collective.
    """

    def __init__(self, mesh: Mesh, faces: Sequence[Condition | None]) -> None:
        self.mesh, self._faces = mesh, faces
        self.is_dirichlet = np.array([isinstance(face, Dirichlet) for face in faces])
        self._widths = level_widths(mesh.leaves.root, mesh.leaves.finest_level).T.copy()
        # A face's area over the cell's width, as [level, axis].
        self.conductances = self._widths.prod(axis=1, keepdims=True) / self._widths**2
        # A wall is half a width from the centre.
        self._walls = np.where(self.is_dirichlet, 2.0, 0.0)

        own = mesh.coarse_at_jumps
        ghosts = np.flatnonzero(tree_links.survey(mesh, mesh.ghost_cells)[1])
        self._own_coarse = mesh.leaf_cells[own]
        self._coarse = np.append(self._own_coarse, mesh.ghost_cells[ghosts])
        keys = np.append(mesh.leaves.keys[own], mesh.ghost_keys[ghosts])
        self._coarse_levels = cell_keys.levels_of(keys, mesh.dim)
        self._slope_halo = mesh.halo(
            len(own) + np.arange(len(ghosts)),
            mesh.ghost_keys[ghosts],
            lambda asked: np.searchsorted(own, mesh.find_leaves(asked)),
        )

    def apply(self, u: Floats, result: Floats) -> Floats:
        """Set and return `result`, for boundary values of 0."""
        mesh, conductances = self.mesh, self.conductances
        ghosts, slopes = mesh.ghost_values(u), np.empty((len(self._coarse), mesh.dim))
        tree_stencils.fit_slopes(mesh, self._own_coarse, u, ghosts, False, slopes)
        self._slope_halo.update(slopes)
        tree_stencils.two_point_outflows(
            mesh, mesh.level_starts, conductances, self._walls, u, ghosts, result
        )
        tree_stencils.correct_jumps(
            mesh, self._coarse, self._coarse_levels, conductances, slopes, result
        )
        return result

    def boundary_inflows(self) -> Floats:
        """What the boundary values take from the integral of -Δu over each leaf."""
        mesh, root, inflows = self.mesh, self.mesh.leaves.root, np.zeros(self.mesh.n_own)
        for face, condition in enumerate(self._faces):
            axis, side = divmod(face, 2)
            if condition is None:
                continue
            leaves = self._leaves_on(face)
            keys = mesh.leaves.keys[leaves]
            levels = cell_keys.levels_of(keys, mesh.dim)
            points = positions(root, cell_keys.indices_of(keys, mesh.dim) + 0.5, levels)
            points[axis] = (root.lo, root.hi)[side][axis]
            with mesh.comm.sharing_errors(Exception):
                given = condition.value(*points) if callable(condition.value) else condition.value
                data = arguments.finite_numbers("a boundary's value", given, len(leaves), "faces")
            factors = 2 if self.is_dirichlet[face] else self._widths[levels, axis]
            inflows[leaves] += self.conductances[levels, axis] * factors * data
        return inflows

    def _leaves_on(self, face: int) -> Ints:
        mesh, slots = self.mesh, np.arange(1 << self.mesh.dim)
        octs = np.flatnonzero(mesh.neighbors[:, face] == _OUTSIDE)
        cells = (octs << mesh.dim)[:, None] + slots[slots >> face // 2 & 1 == face % 2]
        leaves = ~mesh.content[cells.ravel()]
        return np.sort(leaves[(leaves >= 0) & (leaves < mesh.n_own)]).astype(np.int64)
