"""The cells of one level that should be refined."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boxamr._kernels import Ints
from boxamr._kernels.tagging import mark_cells, tagged_blocks
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.data.layout import shared_layout
from boxamr.gridding.clustering import distinct_points
from boxamr.index import Box, BoxArray, Geometry, bounds

CRITERIA = ("value_greater", "value_less", "gradient", "relative_gradient")


def check_mask(dtype: object, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if dtype != np.dtype(bool) or shape not in ((), wanted):
        raise ValueError(
            f"tags must be a boolean array of the patch's shape, {wanted}, "
            f"not an array of {dtype} and shape {shape}"
        )


class Tags:
    """A flag for each valid cell of a level. All start clear."""

    def __init__(self, boxes: BoxArray, mapping: DistributionMapping) -> None:
        self._boxes, self._mapping = boxes, mapping
        self._layout = shared_layout(boxes, mapping, 0)
        self._flags = np.zeros(self._layout.points, dtype=np.uint8)

    @property
    def storage(self) -> tuple[NDArray[np.uint8], Ints]:
        """The flags, and their fab table."""
        return self._flags, self._layout.fab_table

    def mark(self, number: int, mask: ArrayLike) -> None:
        """Tag the cells of a local box where a boolean array of its shape is true."""
        flags, mask = self._layout.array(self._flags, number, 1)[..., 0], np.asarray(mask)
        check_mask(mask.dtype, mask.shape, flags.shape)
        flags |= mask

    def mark_where(
        self,
        data: MultiFab,
        component: int | str,
        criterion: str,
        threshold: float,
        within: Box,
        clear: bool = False,
    ) -> None:
        """Tag, or clear, the cells of a box that meet one of CRITERIA.

        Gradients read one layer of ghost cells.
        """
        if data.boxes != self._boxes or data.mapping is not self._mapping:
            raise ValueError("the data must lie on the boxes and ranks of the tags")
        if "gradient" in criterion and data.ghosts < 1:
            raise ValueError("a gradient needs a layer of ghost cells")
        local = self._layout.local
        cells = bounds.intersect(self._layout.valid[local], bounds.of_boxes([within]))
        kept = bounds.not_empty(cells)
        flags = np.zeros_like(self._flags) if clear else self._flags
        mark_cells(
            self._layout.regions(local[kept], cells[kept]),
            flags,
            data.layout.regions(local[kept], cells[kept]),
            data.buffer,
            data.components,
            data.component_index(component),
            data.dim,
            CRITERIA.index(criterion),
            threshold,
        )
        if clear:
            self._flags &= ~flags

    def blocks(self, geometry: Geometry, block: Ints, buffer: Ints) -> Ints:
        """All ranks' blocks of that size that lie within `buffer` cells of a tag. Collective."""
        cells = bounds.vector(geometry.domain.shape, unused=1)
        axes = np.column_stack([cells, block, np.minimum(buffer, cells), geometry.period > 0])
        mine = tagged_blocks(self._layout.valid_regions, self._flags, axes)
        if self._layout.comm.size == 1:
            return mine
        # They travel as runs along x.
        mine = distinct_points(mine)
        breaks = np.flatnonzero((np.diff(mine, axis=0) != (1, 0, 0)).any(axis=1))
        ends = np.column_stack([np.append(0, breaks + 1), np.append(breaks, len(mine) - 1)])
        runs = mine[ends if len(mine) else ends[:0]]
        return bounds.points(np.concatenate(self._layout.comm.allgather(runs)))
