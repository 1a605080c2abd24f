"""Splits a stencil into loops over a tile, and decides which values to keep in scratch.

A costly node that is wanted at several offsets, or by several loops, is computed once and kept.
So is one that varies along fewer axes than the loop that reads it.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from boxamr.compiler.graph import CELLS, ZERO, Offset, Ref, Region, along, minus, plus
from boxamr.compiler.stencil import Stencil, Store

WIDEST_VECTOR = 8
_WORTH_KEEPING = 4  # in additions
_COSTS = {"divide": 4, "sqrt": 4, "lookup": 4, "rarely": 4, "spread": 0, "confined": 0}
_SLOW = ("divide", "sqrt")
_SCRATCH_DOUBLES = 2**16


@dataclass(eq=False)
class Loop:
    """Runs over a tile and `extent` more points, along its axes. Deeper loops come earlier."""

    axes: int
    extent: Offset
    depth: int
    kept: list[Ref] = field(default_factory=list)
    stores: list[Store] = field(default_factory=list)
    maxima: list[tuple[int, Ref]] = field(default_factory=list)
    reads: set[int] = field(default_factory=set)  # nodes that other loops keep
    loads: set[Ref] = field(default_factory=set)
    slow: list[Ref] = field(default_factory=list)  # to start first, in this order
    prefetched: list[tuple[int, int, bool]] = field(default_factory=list)  # as in `_streams`


class Home(NamedTuple):
    """The loop that keeps a node, and the node's offset from that loop's points."""

    loop: Loop
    offset: Offset


class Schedule:
    """`loops` are in order. Scratch begins with a vector for each maximum.

    The node n at the point p of a tile is at scratch[starts[n] + (p - homes[n].offset) . strides],
    or for a line, with a stride of 1 along its axis.
    """

    def __init__(self, stencil: Stencil) -> None:
        self.stencil = stencil
        self.homes: dict[int, Home] = {}
        self._loops: dict[tuple[int, Offset, int], Loop] = {}
        self._taps = Loop(CELLS, ZERO, 0)  # stands for the driver, which reads the fluxes last
        self._computed: dict[int, list[Home]] = {}  # where each node is
        self._assign_nodes()
        self._move_up()
        self._list_memory_accesses()
        self._hide_latencies()
        self.loops = self._in_order()
        extents = [extent for _, extent in stencil.results()] or [ZERO]
        # The tiles part the smallest of the results, so that none of them has gaps.
        self.least_extent: Offset = tuple(map(min, zip(*extents, strict=True)))
        self._lay_out_scratch()

    def _loop(self, axes: int, extent: Offset, depth: int) -> Loop:
        return self._loops.setdefault((axes, extent, depth), Loop(axes, extent, depth))

    def _costs(self) -> list[int]:
        """Of computing each node anew, with all that it needs."""
        nodes, costs = self.stencil.nodes, list[int]()
        for node in nodes:
            below = sum(costs[arg] for arg, _ in set(node.args) if nodes[arg].axes == node.axes)
            costs.append(min(_COSTS.get(node.op, 1) + below, _WORTH_KEEPING) if node.args else 0)
        return costs

    def _assign_nodes(self) -> None:
        stencil, costs = self.stencil, self._costs()
        wanted: defaultdict[int, dict[Home, None]] = defaultdict(dict)  # as ordered sets
        for store in stencil.stores:
            loop = self._loop(CELLS, store.region.extent, 0)
            loop.stores.append(store)
            wanted[store.value.node][Home(loop, store.value.offset)] = None
        tapped = defaultdict(list)
        for tap in stencil.taps:
            for value in tap.values:
                tapped[value.node].append(value.over(tap.extent))
        maxima = defaultdict(list)
        for number, maximum in enumerate(stencil.maxima):
            maxima[maximum.value.node].append((number, maximum))

        for place in reversed(range(len(stencil.nodes))):
            node, uses = stencil.nodes[place], wanted[place]
            for number, (value, extent) in maxima[place]:
                fitting = (
                    loop
                    for loop, offset in uses
                    if (loop.axes, loop.extent, offset) == (CELLS, extent, value.offset)
                )
                loop = next(fitting, None) or self._loop(CELLS, extent, 0)
                loop.maxima.append((number, value))
                uses[Home(loop, value.offset)] = None
            if node.op in ("constant", "number"):
                continue
            is_shared = len(uses) > 1 and costs[place] >= _WORTH_KEEPING
            if is_shared or tapped[place] or any(loop.axes != node.axes for loop, _ in uses):
                uses = {self._keep(place, list(uses), tapped[place]): None}
            self._computed[place] = list(uses)
            for loop, offset in uses:
                for arg, shift in node.args:
                    at = along(stencil.nodes[arg].axes, plus(offset, shift))
                    wanted[arg][Home(loop, at)] = None

    def _keep(self, place: int, uses: list[Home], tapped: list[Region]) -> Home:
        axes = self.stencil.nodes[place].axes
        regions = [Ref(place, offset).over(along(axes, loop.extent)) for loop, offset in uses]
        hull, *others = regions + tapped
        for other in others:
            hull = hull.hull(other)
        depths = [loop.depth if loop.axes == axes else -1 for loop, _ in uses] + [0] * len(tapped)
        deepest = max(depths)
        first = depths.index(deepest)
        # The first loop that wants it can keep it, if that one passes all the points.
        is_alone = deepest >= 0 and depths.count(deepest) == 1 and first < len(uses)
        if is_alone and regions[first] == hull:
            home = uses[first]
        else:
            home = Home(self._loop(axes, hull.extent, deepest + 1), hull.lo)
        self.homes[place] = home
        return home

    def _readers(self) -> defaultdict[int, set[tuple[Loop, int | None]]]:
        """For each kept node, the other loops that read it, with the nodes that they do it for."""
        wanted: list[tuple[int, Loop, int | None]] = [
            (arg, loop, place)
            for place, homes in self._computed.items()
            for loop, _ in homes
            for arg, _ in self.stencil.nodes[place].args
        ]
        for loop in self._loops.values():
            wanted += [(store.value.node, loop, None) for store in loop.stores]
            wanted += [(value.node, loop, None) for _, value in loop.maxima]
        wanted += [(v.node, self._taps, None) for tap in self.stencil.taps for v in tap.values]
        readers = defaultdict(set)
        for node, loop, reader in wanted:
            if node in self.homes and self.homes[node].loop is not loop:
                readers[node].add((loop, reader))
        return readers

    def _move_up(self) -> None:
        """Keep a - b in place of a, if b is kept beside a and nothing else reads a."""
        nodes, readers = self.stencil.nodes, self._readers()
        for place, (home, *others) in sorted(self._computed.items()):
            args = [arg for arg in nodes[place].args if arg.node in self._computed]
            if others or place in self.homes or not all(arg.node in self.homes for arg in args):
                continue
            beside = {Home(self.homes[n].loop, minus(self.homes[n].offset, by)) for n, by in args}
            alone = {(home.loop, place)}
            if len(beside) == 1 and any(readers[arg.node] == alone for arg in args):
                self._computed[place] = list(beside)
                self.homes[place] = beside.pop()
                readers = self._readers()
                self.homes = {n: home for n, home in self.homes.items() if readers[n]}

    def _list_memory_accesses(self) -> None:
        for place, readers in self._readers().items():
            self.homes[place].loop.kept.append(Ref(place, self.homes[place].offset))
            for loop, _ in readers:
                loop.reads.add(place)
        for place, homes in self._computed.items():
            for loop, offset in homes if self.stencil.nodes[place].op == "load" else ():
                loop.loads.add(Ref(place, offset))

    def _hide_latencies(self) -> None:
        """Divisions start as early as they can, and the busiest loop asks for memory ahead."""
        nodes, delays = self.stencil.nodes, list[int]()
        for node in nodes:
            delays.append(1 + 4 * (node.op in _SLOW) + max([0, *(delays[n] for n, _ in node.args)]))
        work = Counter[Loop]()
        for place in sorted(self._computed, key=lambda place: (delays[place], place)):
            for loop, offset in self._computed[place]:
                work[loop] += loop.axes == CELLS
                if nodes[place].op in _SLOW:
                    loop.slow.append(Ref(place, offset))
        for loop, operations in work.most_common(1):
            if operations > 8 * len(streams := self._streams()):
                loop.prefetched = streams

    def _streams(self) -> list[tuple[int, int, bool]]:
        """Each field and component that is read or written, and whether it is written."""
        loads = (node.detail for node in self.stencil.nodes if node.op == "load")
        read = [(field, component, False) for field, component in loads]
        return read + [(store.field, store.component, True) for store in self.stencil.stores]

    def _in_order(self) -> list[Loop]:
        """Each loop just before its first reader, so that scratch is soon free again."""
        ordered: dict[Loop, None] = {}

        def visit(loop: Loop) -> None:
            if loop not in ordered:
                for place in sorted(loop.reads):
                    visit(self.homes[place].loop)
                ordered[loop] = None

        # Stores come last, when they can no longer spoil what others read.
        for loop in sorted([*self._loops.values(), self._taps], key=lambda loop: bool(loop.stores)):
            if loop.depth == 0 and loop.axes == CELLS:
                visit(loop)
        return [loop for loop in ordered if loop is not self._taps]

    def _slots(self) -> dict[int, int]:
        """For the nodes of cells. A slot is used again after its last reader."""
        last = {place: loop for loop in [*self.loops, self._taps] for place in loop.reads}
        slots, free, count = dict[int, int](), list[int](), 0
        for loop in self.loops:
            for place, _ in loop.kept if loop.axes == CELLS else ():
                if not free:
                    free.append(count)
                    count += 1
                slots[place] = free.pop()
            free += [slots[n] for n in sorted(loop.reads) if n in slots and last[n] is loop]
        return slots

    def _lay_out_scratch(self) -> None:
        slots = self._slots()
        count, least = max(slots.values(), default=-1) + 1, self.least_extent
        halo = [max([0, *(loop.extent[n] - least[n] for loop in self.loops)]) for n in range(3)]
        self.tile = _tile(self.stencil.dim, halo, count)
        lengths = [self.tile[n] + halo[n] for n in range(3)]
        pitch = _padded(lengths[0])
        self.strides: Offset = (1, pitch, pitch * lengths[1])
        size, end = (
            _padded(math.prod(lengths[1:]) * pitch),
            len(self.stencil.maxima) * WIDEST_VECTOR,
        )
        self.starts = {place: end + slot * size for place, slot in slots.items()}
        end += count * size
        for place, (loop, _) in self.homes.items():
            if loop.axes != CELLS:
                self.starts[place] = end
                axis = loop.axes.bit_length() - 1
                end += _padded(lengths[axis] + max(-least[axis], 0) if loop.axes else 1)
        self.scratch = end


def _padded(doubles: int) -> int:
    """Room for a vector beyond them, in an odd number of cache lines, to use all of the cache."""
    return ((doubles - 1) // WIDEST_VECTOR + 2 | 1) * WIDEST_VECTOR


def _tile(dim: int, halo: list[int], slots: int) -> Offset:
    """The largest extents of a tile: one that fits the cache, with little work done twice."""
    if dim == 1:
        return 512, 1, 1
    if not slots:
        return 512, 512, 512 if dim == 3 else 1
    across = [
        (1,) if axis >= dim else (4, 6, 8, 12, 18, 36, 72) if halo[axis] else (1, 4)
        for axis in (1, 2)
    ]

    def cost(tile: tuple[int, ...]) -> tuple[float, float]:
        points = math.prod(n + more for n, more in zip(tile, halo, strict=True))
        # Few rows would be read back before their stores have reached the cache.
        overhead = points / math.prod(tile) + (tile[1] * tile[2] < 4)
        return max(points * slots, _SCRATCH_DOUBLES), overhead + (points + tile[2]) * 1e-9

    return min(product((40, 72, 136, 264) if halo[0] else (40,), *across), key=cost)
