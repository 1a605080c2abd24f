"""The cells of one level that should be refined."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boxamr._kernels import Ints
from boxamr._kernels.blocks import tagged_blocks
from boxamr._kernels.tagging import mark_cells
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.data.layout import shared_layout
from boxamr.index import BoxArray

CRITERIA = ("value_greater", "value_less", "gradient", "relative_gradient")


def check_mask(dtype: object, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if dtype != np.dtype(bool) or shape not in ((), wanted):
        raise ValueError(
            f"tags must be a boolean array of the patch's shape, {wanted}, "
            f"not an array of {dtype} and shape {shape}"
        )


class Tags:
    """A flag for each valid cell of a level. All start clear.

    With as many `ghosts` as the level's data has, they need no layout of their own.
    """

    def __init__(self, boxes: BoxArray, mapping: DistributionMapping, ghosts: int = 0) -> None:
        self.boxes, self.mapping = boxes, mapping
        self._layout = shared_layout(boxes, mapping, ghosts)
        self._flags = np.zeros(self._layout.points, dtype=np.uint8)

    @property
    def storage(self) -> tuple[NDArray[np.uint8], Ints, int, int]:
        """The flags, their fab table, and their numbers of components and ghost layers."""
        return self._flags, self._layout.fab_table, 1, self._layout.ghosts

    def mark(self, number: int, mask: ArrayLike) -> None:
        """Tag the cells of a local box where a boolean array of its shape is true."""
        ghosts, mask = self._layout.ghosts, np.asarray(mask)
        valid = (slice(ghosts, -ghosts or None),) * self.boxes.dim
        flags = self._layout.array(self._flags, number, 1)[(*valid, 0)]
        check_mask(mask.dtype, mask.shape, flags.shape)
        flags |= mask

    def mark_where(
        self,
        data: MultiFab,
        component: int | str,
        criterion: str,
        threshold: float,
        within: Ints,
        clear: bool = False,
    ) -> None:
        """Tag, or clear, the cells within one box's bounds that meet one of CRITERIA.

        Gradients read one layer of ghost cells.
        """
        if data.boxes != self.boxes or data.mapping is not self.mapping:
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
            within,
            data.dim,
            CRITERIA.index(criterion),
            threshold,
            clear,
            data.comm.threads,
        )

    def blocks(self, axes: Ints) -> Ints:
        """Bounds of the blocks near this rank's tags, by an axis table of `LevelRules`."""
        return tagged_blocks(self._layout.valid_regions, self._flags, axes)
