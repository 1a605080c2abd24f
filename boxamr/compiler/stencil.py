"""The structure of a trace: all that its machine code depends on, and none of its numbers."""

from typing import NamedTuple

from boxamr.compiler.graph import ZERO, Node, Offset, Ref, Region


class Store(NamedTuple):
    """Point region.lo + p of a field's component gets the value at p."""

    field: int
    component: int
    region: Region
    value: Ref


class Maximum(NamedTuple):
    """The largest value in an array of that extent. Every reduction is put this way."""

    value: Ref
    extent: Offset


class Tap(NamedTuple):
    """A flux on the faces across an axis, with a value per component."""

    axis: int
    values: tuple[Ref, ...]

    @property
    def extent(self) -> Offset:
        return tuple(int(axis == self.axis) for axis in range(3))


class Stencil(NamedTuple):
    dim: int
    nodes: tuple[Node, ...]
    stores: tuple[Store, ...]
    maxima: tuple[Maximum, ...]
    taps: tuple[Tap, ...]

    def results(self) -> list[tuple[Ref, Offset]]:
        """Each value that leaves the stencil, with its extent."""
        return [
            *((store.value, store.region.extent) for store in self.stores),
            *((maximum.value, maximum.extent) for maximum in self.maxima),
            *((value, tap.extent) for tap in self.taps for value in tap.values),
        ]

    def regions(self, with_discarded: bool) -> dict[int, Region]:
        """Where each node is wanted.

        An array that was assigned in part chooses between two values at each point. Both are
        computed, but the discarded one needs no data.
        """
        regions: dict[int, Region] = {}

        def want(node: int, region: Region) -> None:
            known = regions.setdefault(node, region)
            if known != region:
                regions[node] = known.hull(region)

        for value, extent in self.results():
            want(value.node, value.over(extent))
        for place in reversed(range(len(self.nodes))):
            node, region = self.nodes[place], regions[place]
            if node.op == "confined" and not with_discarded:
                region = region.clip(node.detail)
            for arg, offset in node.args:
                want(arg, region if offset == ZERO else region.shift(offset))
        return regions

    def reads(self, with_discarded: bool = False) -> dict[int, Region]:
        """The hull of what is read, by field."""
        hulls: dict[int, Region] = {}
        for place, region in self.regions(with_discarded).items():
            if self.nodes[place].op == "load":
                field = self.nodes[place].detail[0]
                hulls[field] = hulls.get(field, region).hull(region)
        return dict(sorted(hulls.items()))

    def writes(self) -> dict[int, Region]:
        """The hull of what is written, by field."""
        hulls: dict[int, Region] = {}
        for field, _, region, _ in self.stores:
            hulls[field] = hulls.get(field, region).hull(region)
        return hulls
