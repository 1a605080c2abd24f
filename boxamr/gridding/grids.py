"""Turns the tags of several levels into properly nested boxes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxamr._kernels import Ints
from boxamr._kernels.blocks import blocks_near, cells_of
from boxamr._kernels.clustering import distinct_runs
from boxamr.gridding.clustering import cover
from boxamr.gridding.cutting import cut
from boxamr.gridding.tags import Tags
from boxamr.gridding.tiles import Tiles
from boxamr.index import BoxArray, Geometry, bounds

# Once a tagged level holds more blocks than this, clustering goes by tiles.
MOST_UNTILED_BLOCKS = 2**20
TILE_SIDES = {1: 2**16, 2: 256, 3: 32}  # in blocks, by dimension
_NOTHING = bounds.of_boxes([])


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

    @cached_property
    def ratios(self) -> Ints:
        return bounds.vector([self.ratio] * self.geometry.dim, unused=1)

    @cached_property
    def coarse_block(self) -> Ints:
        """A block in cells of the level below."""
        return self.block // self.ratios

    def axes(self, block: Ints, margin: Ints | int) -> Ints:
        """The axis table with which the kernels find such blocks within a margin of its cells."""
        cells = bounds.vector(self.geometry.domain.shape, unused=1)
        table = [cells, block, np.minimum(margin, cells), self.geometry.period > 0]
        return np.column_stack(table)


class _Blocks:
    """The axis tables for the blocks of a level above 0."""

    def __init__(self, rules: LevelRules, below: LevelRules, n_proper: int) -> None:
        margin = min(n_proper, max(rules.geometry.domain.shape))
        self.domain_below = bounds.of_boxes([below.geometry.domain])
        self.own = rules.axes(rules.block, margin)
        self.over_cells = below.axes(rules.coarse_block, margin)
        self.over_tags = below.axes(rules.coarse_block, below.tag_buffer)
        self.cells_below = below.axes(np.ones(3, dtype=np.int64), margin)


def _thinned(blocks: Ints, most: int) -> Ints:
    """The same blocks. Bounds at a periodic seam would otherwise double with each level."""
    if len(blocks) <= most:
        return blocks
    return bounds.merge(bounds.SpatialIndex(blocks).uncovered(blocks, earlier_only=True)[0])


class GridMaker:
    """Makes boxes by the rules of each level.

    The region that a level covers depends on the tags alone: neither on the ranks, on `max_size`
    nor on `shares`, the number of even parts that a level's boxes should allow.
    """

    def __init__(
        self,
        rules: Sequence[LevelRules],
        efficiency: float = 0.7,
        n_proper: int = 1,
        shares: int = 1,
    ) -> None:
        self.rules, self._efficiency, self._shares = rules, efficiency, shares
        self._blocks = {n: _Blocks(rules[n], rules[n - 1], n_proper) for n in range(1, len(rules))}

    def base_level(self) -> BoxArray:
        return self.cut(0, bounds.of_boxes([self.rules[0].geometry.domain]))

    def cut(self, level: int, region: Ints) -> BoxArray:
        """The boxes of a level over these disjoint bounds, which start at multiples of a block."""
        rules, dim = self.rules[level], self.rules[level].geometry.dim
        return BoxArray.of_pieces(cut(region, rules.max_size, rules.block, dim, self._shares), dim)

    def accepts(self, levels: Sequence[BoxArray]) -> bool:
        """Whether the boxes above level 0 are made of whole blocks, and properly nested."""
        for level in range(1, len(levels)):
            rules, tables, cells = self.rules[level], self._blocks[level], levels[level].bounds
            needed = blocks_near(cells // rules.ratios, tables.cells_below)
            whole = cells_of(cells // rules.block, tables.own)
            if len(levels[level - 1].index.uncovered(needed)[0]) or (whole != cells).any():
                return False
        return True

    def finer_levels(self, base: int, tags: Sequence[Tags]) -> list[BoxArray]:
        """New levels above level `base`, which keeps its boxes. Collective.

        tags[n] are those of level base + n. Each new level lies `n_proper` cells inside the one
        below. Tags that the base level has no room for are dropped.
        """
        if not tags:
            return []
        levels = range(base + 1, base + 1 + len(tags))
        own = [t.blocks(self._blocks[n].over_tags) for n, t in zip(levels, tags, strict=True)]
        is_large = any(
            t.boxes.size > MOST_UNTILED_BLOCKS * math.prod(self.rules[n].coarse_block.tolist())
            for n, t in zip(levels, tags, strict=True)
        )
        find = self._clusters_by_tiles if is_large else self._clusters_at_once
        return [
            self.cut(level, cells_of(clusters, self._blocks[level].own))
            for level, clusters in zip(levels, find(levels, own, tags[0]), strict=True)
            if len(clusters)
        ]

    def _clusters_at_once(self, levels: range, own: list[Ints], base: Tags) -> list[Ints]:
        """Of each level, in blocks. Every rank clusters all tags."""
        if base.mapping.comm.size > 1:
            everyone = base.mapping.comm.allgather([distinct_runs(part).tobytes() for part in own])
            joined = (b"".join(parts) for parts in zip(*everyone, strict=True))
            own = [np.frombuffer(content, np.int64).reshape(-1, 2, 3) for content in joined]
        forbidden = self._forbidden(levels, base.boxes, self._blocks[levels[0]].domain_below)
        found = [_NOTHING]
        for level in reversed(levels):
            n = level - levels[0]
            wanted = self._with_room_for(found[0], level, own[n])
            found.insert(0, cover(wanted, self._efficiency, forbidden[n]))
        return found[:-1]

    def _clusters_by_tiles(self, levels: range, own: list[Ints], base: Tags) -> list[Ints]:
        """As `_clusters_at_once`, but a rank clusters its own tiles."""
        tiles = Tiles(TILE_SIDES[base.boxes.dim], base.boxes.dim, base.mapping.comm)
        found: list[Ints] = []
        mine = _NOTHING
        for level in reversed(levels):
            wanted = self._with_room_for(mine, level, distinct_runs(own[level - levels[0]]))
            upto = range(levels[0], level + 1)
            parts = [self.cluster_tile(upto, base.boxes, blocks) for blocks in tiles.own(wanted)]
            mine = np.concatenate([_NOTHING, *parts])
            found.insert(0, tiles.joined(mine))
        return found

    def cluster_tile(self, levels: range, base: BoxArray, wanted: Ints) -> Ints:
        """Clusters over a few blocks of the last level. Only the base boxes near them are read."""
        near = np.array([[wanted[:, 0].min(axis=0), wanted[:, 1].max(axis=0)]])
        for level in reversed(levels[:-1]):
            near = _thinned(self._with_room_for(near, level, _NOTHING), 8)
        first = self._blocks[levels[0]]
        near = blocks_near(cells_of(near, first.over_cells), first.cells_below)
        return cover(wanted, self._efficiency, self._forbidden(levels, base, near)[-1])

    def _with_room_for(self, finer: Ints, level: int, blocks: Ints) -> Ints:
        """Blocks of a level, and those that it needs in order to hold these of the next one."""
        if not len(finer):
            return blocks
        covered = cells_of(finer, self._blocks[level + 1].over_cells)
        return np.concatenate([blocks, blocks_near(covered, self._blocks[level].own)])

    def _forbidden(self, levels: range, base: BoxArray, within: Ints) -> list[Ints]:
        """For each level, the blocks that gaps of the base level within some bounds rule out."""
        if base.size == self.rules[levels[0] - 1].geometry.domain.size:
            return [_NOTHING] * len(levels)
        outside, forbidden = np.ascontiguousarray(base.index.uncovered(within)[0]), []
        most = 4 * len(outside)
        for level in levels:
            forbidden.append(_thinned(blocks_near(outside, self._blocks[level].over_cells), most))
            outside = cells_of(forbidden[-1], self._blocks[level].own)
        return forbidden
