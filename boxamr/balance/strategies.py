"""Ways to give boxes to ranks. Each maps (boxes, weights, n_ranks) to the owners."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats, Ints
from boxamr._kernels.chains import cut_chain
from boxamr._kernels.knapsack import knapsack
from boxamr.errors import InputError
from boxamr.index import BoxArray, bounds
from boxamr.index.curves import CURVES, curve_order

Strategy = Callable[[BoxArray, Floats, int], ArrayLike]


def along_curve(boxes: BoxArray, weights: Floats, n_ranks: int, curve: str) -> Ints:
    """Each rank gets a stretch of the curve through the boxes' centres."""
    order = curve_order(boxes.bounds[:, :, : boxes.dim].sum(axis=1), curve)
    owners = np.empty(len(boxes), dtype=np.int64)
    owners[order] = cut_chain(weights[order], n_ranks)
    return owners


def by_graph(boxes: BoxArray, weights: Floats, n_ranks: int) -> Ints:
    """METIS (Karypis and Kumar 1998) keeps the ghost cells between ranks few."""
    try:
        import pymetis
    except ImportError:
        raise InputError("balancing by graph needs pymetis: install boxamr[graph]") from None
    if n_ranks == 1 or len(boxes) < 2 * n_ranks or not weights.any():
        return knapsack(weights, n_ranks)
    found = boxes.index.overlaps(boxes.grow(1).bounds)
    edges = np.flatnonzero(found.query != found.box)
    a, b = found.query[edges], found.box[edges]
    # METIS wants both directions of an edge to weigh the same, and sums that fit in 32 bits.
    grown = boxes.grow(1).bounds
    contact = bounds.shapes(bounds.intersect(grown[a], grown[b])).astype(float).prod(axis=1)

    def scaled(values: Floats) -> Ints:
        return np.asarray(1 + values * (2**28 / (values.sum() or 1)), dtype=np.int64)

    graph = pymetis.CSRAdjacency(np.searchsorted(a, np.arange(len(boxes) + 1)), b)
    edge_weights = scaled(contact) if len(b) else None
    parts = pymetis.part_graph(n_ranks, graph, vweights=scaled(weights), eweights=edge_weights)
    return np.array(parts.vertex_part, dtype=np.int64)


STRATEGIES: dict[str, Strategy] = {
    "knapsack": lambda boxes, weights, n_ranks: knapsack(weights, n_ranks),
    **{curve: partial(along_curve, curve=curve) for curve in CURVES},
    "graph": by_graph,
    "round_robin": lambda boxes, weights, n_ranks: np.arange(len(boxes)) % n_ranks,
}
