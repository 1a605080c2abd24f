"""Operations on values at offsets, in which those that differ only by a shift are one node."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

Offset = tuple[int, ...]  # always along three axes
ZERO: Offset = (0, 0, 0)
CELLS = 0b111  # the axes of a value that differs from cell to cell


def plus(a: Offset, b: Offset) -> Offset:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def minus(a: Offset, b: Offset) -> Offset:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def along(axes: int, offset: Offset) -> Offset:
    """The part of an offset that matters to a value which varies along those axes."""
    if axes == CELLS:
        return offset
    return offset[0] * (axes & 1), offset[1] * (axes >> 1 & 1), offset[2] * (axes >> 2)


class Region(NamedTuple):
    """The points from box.lo + lo to box.hi + hi, whatever the box."""

    lo: Offset
    hi: Offset

    @property
    def extent(self) -> Offset:
        """How many more points it has than the box."""
        return minus(self.hi, self.lo)

    def shift(self, offset: Offset) -> "Region":
        return Region(plus(self.lo, offset), plus(self.hi, offset))

    def hull(self, other: "Region") -> "Region":
        return Region(tuple(map(min, self.lo, other.lo)), tuple(map(max, self.hi, other.hi)))

    def clip(self, other: "Region") -> "Region":
        return Region(tuple(map(max, self.lo, other.lo)), tuple(map(min, self.hi, other.hi)))


class Ref(NamedTuple):
    """At point p, the value that the node has at p + offset."""

    node: int
    offset: Offset = ZERO

    def over(self, extent: Offset) -> Region:
        """Where the node is read by an array of that extent."""
        return Region(self.offset, plus(self.offset, extent))


class Node(NamedTuple):
    """`op` names a NumPy function or one of `primitives`, or else is one of these.

    constant    `detail` is the value, as float.hex gives it
    number      a run-time argument; `detail` is its place among them
    load        `detail` is (field, component)
    index       `detail` is (axis, origin), with an origin from ORIGINS
    lookup      `detail` is the table's place among the run-time tables
    spread      its argument, as a value of the cells
    confined    its argument, of which only the Region `detail` is ever chosen
    rarely      where(mask, routine(*rest), otherwise); `detail` has the routine's nodes
    parameter   a routine's argument; `detail` is its place among them
    """

    op: str
    args: tuple[Ref, ...]
    detail: Any
    is_mask: bool
    axes: int  # a bit for each along which it varies


# An index counts from the level's index 0, from the box's first point, or from behind its last.
ORIGINS = ("level", "first", "end")


class Graph:
    """Each node comes after its arguments."""

    def __init__(self, tables: dict[Hashable, tuple[int, Any]] | None = None) -> None:
        self.nodes: list[Node] = []
        self.tables = {} if tables is None else tables  # the place and the entries, by key
        self.routines: dict[Hashable, tuple[Node, ...]] = {}
        self._places: dict[Node, int] = {}

    def leaf(self, op: str, detail: Hashable, axes: int = 0, is_mask: bool = False) -> Ref:
        return Ref(self._place(Node(op, (), detail, is_mask, axes)))

    def apply(
        self, op: str, args: Sequence[Ref], detail: Hashable = None, is_mask: bool = False
    ) -> Ref:
        """Along each axis, offsets count from the first argument that varies along it."""
        axes, base = 0, ZERO
        for node, offset in args:
            if further := self.nodes[node].axes & ~axes:
                axes, base = axes | further, plus(base, along(further, offset))
        if base != ZERO:
            args = [self.shift(arg, minus(ZERO, base)) for arg in args]
        if axes & (axes - 1) or op == "spread":
            axes = CELLS
        return Ref(self._place(Node(op, tuple(args), detail, is_mask, axes)), base)

    def shift(self, ref: Ref, offset: Offset) -> Ref:
        return Ref(ref.node, plus(ref.offset, along(self.nodes[ref.node].axes, offset)))

    def table(self, key: Hashable, entries: Any) -> int:
        return self.tables.setdefault(key, (len(self.tables), entries))[0]

    def pruned(self, roots: Iterable[int]) -> tuple[list[Node], dict[int, int]]:
        """The nodes that the roots need, and the new place of each."""
        needed = set(roots)
        for place in reversed(range(len(self.nodes))):
            if place in needed:
                needed.update(arg.node for arg in self.nodes[place].args)
        places = {old: new for new, old in enumerate(sorted(needed))}
        nodes = [
            node._replace(args=tuple(Ref(places[arg], offset) for arg, offset in node.args))
            for node in map(self.nodes.__getitem__, places)
        ]
        return nodes, places

    def _place(self, node: Node) -> int:
        place = self._places.setdefault(node, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
        return place
