"""The cells of one level that should be refined."""

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Ints
from boxamr._kernels.tagging import mark_cells, tagged_blocks
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.data.layout import shared_layout
from boxamr.index import BoxArray, Geometry, bounds

CRITERIA = ("value_greater", "value_less", "gradient", "relative_gradient")


class Tags:
    """A flag for each valid cell of a level. All start clear."""

    def __init__(self, boxes: BoxArray, mapping: DistributionMapping) -> None:
        self._boxes, self._mapping = boxes, mapping
        self._layout = shared_layout(boxes, mapping, 0)
        self._flags = np.zeros(self._layout.points, dtype=np.uint8)

    def add(self, number: int, mask: ArrayLike) -> None:
        """Tag the cells of a local box where a boolean array of its shape is true."""
        flags, mask = self._layout.array(self._flags, number, 1)[..., 0], np.asarray(mask)
        if mask.dtype != bool or mask.shape not in ((), flags.shape):
            raise ValueError(
                f"tags must be a boolean array of the patch's shape, {flags.shape}, "
                f"not an array of {mask.dtype} and shape {mask.shape}"
            )
        flags |= mask

    def add_where(self, data: MultiFab, component: int, criterion: str, threshold: float) -> None:
        """Tag the cells that meet one of CRITERIA. Gradients read one layer of ghost cells."""
        if data.boxes != self._boxes or data.mapping is not self._mapping:
            raise ValueError("the data must lie on the boxes and ranks of the tags")
        if "gradient" in criterion and data.ghosts < 1:
            raise ValueError("a gradient needs a layer of ghost cells")
        mark_cells(
            self._layout.valid_regions,
            self._flags,
            data.layout.valid_regions,
            data.buffer,
            data.components,
            data.component_index(component),
            data.dim,
            CRITERIA.index(criterion),
            threshold,
        )

    def blocks(self, geometry: Geometry, block: Ints, buffer: Ints) -> Ints:
        """All ranks' blocks of that size that lie within `buffer` cells of a tag. Collective."""
        cells = bounds.vector(geometry.domain.shape, unused=1)
        axes = np.column_stack([cells, block, np.minimum(buffer, cells), geometry.period > 0])
        mine = tagged_blocks(self._layout.valid_regions, self._flags, axes)
        return np.concatenate(self._layout.comm.allgather(mine))
