"""The ghost cells that no box of the same grid covers: beyond a wall, or over a coarser level."""

from collections.abc import Sequence

import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr._kernels.copying import fill_regions
from boxamr.data.layout import Layout
from boxamr.elliptic.kernel import extend
from boxamr.elliptic.operator import Sides
from boxamr.elliptic.resampling import Pull
from boxamr.elliptic.sampling import evaluate
from boxamr.elliptic.taps import Axis
from boxamr.index import Geometry, bounds
from boxamr.solvers.conditions import Dirichlet


def _layers(cells: Layout) -> tuple[Ints, Ints, Ints]:
    """The ghost cells on each face of each box: bounds, box, and 2 axis + side."""
    layers = np.repeat(cells.valid[None], 2 * cells.dim, axis=0)
    for axis, side in np.ndindex(cells.dim, 2):
        layers[2 * axis + side, :, :, axis] = cells.valid[:, side, axis, None] + 2 * side - 1
    directions, numbers = np.indices(layers.shape[:2]).reshape(2, -1)
    return layers.reshape(-1, 2, 3), numbers, directions


class _Edges:
    """Each ghost cell is a weighted sum of the first two cells inwards and of its `data`."""

    def __init__(
        self, cells: Layout, pieces: Ints, numbers: Ints, directions: Ints, weights: Floats
    ) -> None:
        self._pieces = Layout(pieces, cells.owners[numbers], 0, cells.dim, cells.comm)
        self._directions, self._weights = directions, weights
        self._data = np.zeros(self._pieces.points)
        mine = self._pieces.local
        ghosts = cells.windows(numbers[mine], pieces[mine, 0])
        rows = np.column_stack([ghosts, self._pieces.valid_regions[:, :8], directions[mine]])
        # Box by box, so that a thread has the ghost cells of the boxes that it relaxes.
        self._rows = np.ascontiguousarray(rows[numbers[mine].argsort(kind="stable")])

    def fill(self, u: Floats, with_data: bool) -> None:
        if len(self._rows):
            data = self._data if with_data else None
            extend(self._rows, self._weights, u, data, self._pieces.comm.threads)

    def mark_shares(self, shares: Floats) -> None:
        """Put in each ghost cell the weight that it gives its neighbour."""
        weights = np.ascontiguousarray(self._weights[:, ::-1] * (0, 0, 1))
        extend(self._rows, weights, shares, np.ones_like(self._data), 1)


def mark_own_images(cells: Layout, geometry: Geometry, shares: Floats) -> None:
    """Put 1 in the ghost cells along a periodic axis of one cell, which is its own neighbour."""
    if 1 in geometry.period:
        layers, numbers, directions = _layers(cells)
        chosen = geometry.period[directions // 2] == 1
        fill_regions(cells.local_regions(numbers[chosen], layers[chosen]), shares, np.ones(1))


class Walls(_Edges):
    """The line through a ghost cell and its neighbour has the given value or slope at the wall."""

    def __init__(self, cells: Layout, geometry: Geometry, sides: Sequence[Sides]) -> None:
        layers, numbers, directions = _layers(cells)
        outside = np.ones(len(layers), dtype=bool)
        outside[bounds.not_empty(geometry.clip(layers))] = False
        self._geometry = geometry
        self._conditions = [side for pair in sides for side in pair or (None, None)]
        weights = [
            (-1, 0, 2) if isinstance(side, Dirichlet) else (1, 0, geometry.dx[direction // 2])
            for direction, side in enumerate(self._conditions)
        ]
        chosen = (layers[outside], numbers[outside], directions[outside])
        super().__init__(cells, *chosen, np.array(weights, dtype=np.float64))

    def take_data(self) -> None:
        """Evaluate the conditions' values. Collective."""
        dim = self._geometry.dim
        with self._pieces.comm.sharing_errors(ValueError):
            for piece in self._pieces.local.tolist():
                axis, side = divmod(self._directions[piece], 2)
                condition, across = self._conditions[2 * axis + side], np.arange(dim) == axis
                assert condition is not None
                faces = bounds.to_box(self._pieces.valid[piece], dim).shift(across * (1 - side))
                into = self._pieces.array(self._data, piece, 1)[..., 0]
                evaluate("the boundary", condition.value, self._geometry, faces, list(across), into)
            if not np.isfinite(self._data).all():
                raise ValueError("the boundary's values hold a NaN or an infinity")


class Interface(_Edges):
    """A parabola runs through two fine cells and a point in the coarse one beyond them.

    That point's value comes from parabolas along the interface (Martin and Cartwright 1996).
    """

    def __init__(self, cells: Layout, geometry: Geometry, ratio: int) -> None:
        layers, numbers, directions = _layers(cells)
        pieces, layer = cells.index.uncovered(geometry.clip(layers), geometry.period)
        x = ratio / 2  # of the coarse point, in fine cells from the interface
        weights = [(2 * x - 1) / (x + 0.5), (0.5 - x) / (x + 1.5), 2 / (x + 0.5) / (x + 1.5)]
        super().__init__(cells, pieces, numbers[layer], directions[layer], np.tile(weights, (6, 1)))
        self._geometry = geometry
        self._pulls: list[Pull] = []

    def connect(self, coarse: Layout, outer: Geometry) -> None:
        axes = [Axis(self._geometry, outer, axis) for axis in range(outer.dim)]
        for across in range(outer.dim):
            chosen = np.flatnonzero(self._directions // 2 == across)
            rules = [axis.parent if n == across else axis.parabola for n, axis in enumerate(axes)]
            part = (chosen, self._pieces.valid[chosen])
            self._pulls.append(Pull(self._pieces, coarse, rules, outer.period, part))

    def take_data(self, coarse: Floats) -> None:
        """From a buffer of the connected level. Collective."""
        for pull in self._pulls:
            pull.run(self._data, coarse)
