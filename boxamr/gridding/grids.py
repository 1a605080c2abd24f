"""Turns the tags of several levels into properly nested boxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxamr._kernels import Ints
from boxamr.gridding.clustering import cluster_points
from boxamr.gridding.tags import Tags
from boxamr.index import BoxArray, Geometry, bounds


@dataclass(frozen=True)
class LevelRules:
    """The shape of one level's boxes. The vectors have three entries.

    Boxes are made of whole blocks, except at the high edge of the domain. A block is a multiple
    of `ratio`, the refinement over the level below.
    """

    geometry: Geometry
    ratio: int
    block: Ints
    max_size: Ints
    tag_buffer: Ints

    @property
    def ratios(self) -> Ints:
        return bounds.vector([self.ratio] * self.geometry.dim, unused=1)

    @property
    def coarse_block(self) -> Ints:
        """A block in cells of the level below."""
        return self.block // self.ratios

    def cells_of(self, blocks: Ints) -> Ints:
        domain = bounds.of_boxes([self.geometry.domain])
        return bounds.intersect(bounds.refine(blocks, self.block), domain)


@dataclass(frozen=True)
class GridMaker:
    """Makes boxes by the rules of each level.

    The region that a level covers depends on the tags alone: neither on `max_size` nor on
    `min_boxes`, the number into which a level is cut if its blocks allow.
    """

    rules: Sequence[LevelRules]
    efficiency: float = 0.7
    n_proper: int = 1
    min_boxes: int = 1

    def base_level(self) -> BoxArray:
        return self.cut(0, bounds.of_boxes([self.rules[0].geometry.domain]))

    def cut(self, level: int, region: Ints) -> BoxArray:
        """The boxes of a level that covers these bounds, which start at multiples of its block."""
        rules = self.rules[level]
        longest = np.minimum(rules.max_size, bounds.shapes(region).max(axis=0))
        longest = np.maximum(longest, rules.block)
        boxes = bounds.chop(region, np.maximum(rules.max_size, rules.block), rules.block)
        while len(boxes) < self.min_boxes and (longest > rules.block).any():
            # Of equal sides z is halved first, which keeps the rows in memory long.
            axis = 2 - np.argmax(np.where(longest > rules.block, longest, 0)[::-1])
            blocks = -(-longest[axis] // rules.block[axis])
            longest[axis] = -(-blocks // 2) * rules.block[axis]
            boxes = bounds.chop(region, np.minimum(longest, rules.max_size), rules.block)
        return BoxArray.from_bounds(boxes, rules.geometry.dim)

    def accepts(self, levels: Sequence[BoxArray]) -> bool:
        """Whether the boxes above level 0 are made of whole blocks, and properly nested."""
        for level in range(1, len(levels)):
            rules, cells = self.rules[level], levels[level].bounds
            needed = self._with_margin(cells // rules.ratios, level - 1)
            is_nested = not len(levels[level - 1].index.uncovered(needed)[0])
            if not is_nested or not np.array_equal(rules.cells_of(cells // rules.block), cells):
                return False
        return True

    def tagged_blocks(self, level: int, tags: Tags) -> Ints:
        """The blocks of the next level that a level's buffered tags ask for. Collective."""
        rules = self.rules[level]
        return tags.blocks(rules.geometry, self.rules[level + 1].coarse_block, rules.tag_buffer)

    def finer_levels(self, base: int, boxes: BoxArray, blocks: Sequence[Ints]) -> list[BoxArray]:
        """New levels above level `base`, which has those boxes and keeps them.

        blocks[n] is what `tagged_blocks` gave for level base + n. Each new level lies `n_proper`
        cells inside the one below. Tags that the base level has no room for are dropped.
        """
        forbidden = self._forbidden_blocks(base, boxes, len(blocks))
        levels: list[BoxArray] = []
        region = bounds.of_boxes([])
        for n in reversed(range(len(blocks))):
            level = base + n + 1
            wanted = np.concatenate([blocks[n], self._blocks_under(region, level)])
            region = self.rules[level].cells_of(
                cluster_points(wanted, self.efficiency, forbidden[n])
            )
            if len(region):
                levels.insert(0, self.cut(level, region))
        return levels

    def _with_margin(self, region: Ints, level: int) -> Ints:
        geometry = self.rules[level].geometry
        margin = np.minimum(self.n_proper, geometry.domain.shape)
        return geometry.wrap(bounds.grow(region, bounds.vector(margin.tolist())))

    def _blocks_under(self, finer_region: Ints, level: int) -> Ints:
        """The blocks that a level needs in order to hold a region of the next one."""
        if not len(finer_region):
            return np.empty((0, 3), dtype=np.int64)
        needed = self._with_margin(finer_region // self.rules[level + 1].ratios, level)
        return bounds.points(needed // self.rules[level].block)

    def _forbidden_blocks(self, base: int, boxes: BoxArray, count: int) -> list[Ints]:
        """For each of the next levels, the bounds of the blocks that cannot be nested."""
        outside = boxes.complement_in(self.rules[base].geometry.domain).bounds
        forbidden = []
        for level in range(base + 1, base + 1 + count):
            rules = self.rules[level]
            forbidden.append(self._with_margin(outside, level - 1) // rules.coarse_block)
            outside = rules.cells_of(forbidden[-1])
        return forbidden
