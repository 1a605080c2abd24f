"""What an array holds after assignments to parts of it."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from boxamr.compiler.graph import CELLS, ZERO, Region
from boxamr.compiler.terms import Term


@dataclass(slots=True, eq=False)
class Layer:
    """`term` within `region`, and elsewhere what lies below. The lowest has no bounds."""

    term: Term
    region: Region | None = None
    below: "Layer | None" = None

    def over(self, region: Region) -> Term:
        """The values in a region, counted from its first point."""
        partial, layer = [], self
        while layer.below and layer.region and layer.region.clip(region) != region:
            partial.append((layer.term, layer.region))
            layer = layer.below
        result: Any = layer.term
        for term, covered in reversed(partial):
            result = np.where(_inside(term, covered, region), _confined(term, covered), result)
        return cast(Term, result if region.lo == ZERO else result.shift(region.lo))

    def written(self) -> Region | None:
        """The hull of all assignments."""
        hull, layer = self.region, self
        while layer.below and layer.region and hull:
            hull, layer = hull.hull(layer.region), layer.below
        return hull


def _inside(term: Term, covered: Region, read: Region) -> Any:
    graph, tests = term.graph, []
    for axis in range(3):
        if covered.lo[axis] > read.lo[axis]:
            index = Term(graph, graph.leaf("index", (axis, "first"), 1 << axis))
            tests.append(index >= covered.lo[axis])
        if covered.hi[axis] < read.hi[axis]:
            index = Term(graph, graph.leaf("index", (axis, "end"), 1 << axis))
            tests.append(index < covered.hi[axis])
    inside = tests.pop()
    for test in tests:
        inside = inside & test
    return inside


def _confined(term: Term, covered: Region) -> Any:
    if term.graph.nodes[term.ref.node].axes != CELLS:
        return term
    return term.apply("confined", [term], covered.shift(term.ref.offset), term.is_mask)
