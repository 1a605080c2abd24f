"""np.interp in a table whose entries are arguments of the machine code."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from boxamr._kernels import Floats
from boxamr.compiler.terms import Term

_BUCKET_DEPTH = 2


def _buckets(knots: Floats) -> tuple[Floats, Floats] | None:
    """Buckets per unit of x, and the last knot before each; None if some bucket is crowded."""
    with np.errstate(all="ignore"):
        scale = len(knots) / (knots[-1:] - knots[:1])
    if not 0 < scale[0] < np.inf:
        return None
    homes = np.floor((knots - knots[0]) * scale).astype(int)
    counts = np.bincount(homes)
    if counts.max() >= 2**_BUCKET_DEPTH:
        return None
    return scale, np.maximum(counts.cumsum() - counts - 1.0, 0)


def interpolate(
    x: Any, key: Hashable, knots: Floats, values: Floats, below: Any, above: Any
) -> Any:
    """With NumPy's bits. Even tables share their code, as do others of up to 2^n entries."""
    with np.errstate(all="ignore"):
        slopes = np.append(np.diff(values) / np.diff(knots), 0.0)
    # An index beyond the end finds NaN, which no x reaches.
    tables = {"knot": np.append(knots, np.nan), "value": values, "slope": slopes}

    def entry(name: str, index: Any) -> Any:
        return Term.of(x.graph, index).look_up((key, name), tables[name])

    index: Any = 0.0
    depth = (len(knots) - 1).bit_length()
    if depth > 2 * _BUCKET_DEPTH and (buckets := _buckets(knots)):
        tables["scale"], tables["first"] = buckets
        index = entry("first", np.floor((x - entry("knot", 0.0)) * entry("scale", 0.0)))
        depth = _BUCKET_DEPTH
    for power in reversed(range(depth)):
        further = index + 2.0**power
        index = np.where(entry("knot", further) <= x, further, index)
    knot, value, slope = (entry(name, index) for name in ("knot", "value", "slope"))
    next_knot, next_value = entry("knot", index + 1.0), entry("value", index + 1.0)
    result = slope * (x - knot) + value
    # With infinite entries, the other end of the interval may still give a number.
    other = slope * (x - next_knot) + next_value
    other = np.where(np.isnan(other) & (value == next_value), value, other)
    result = np.where(x == knot, value, np.where(np.isnan(result), other, result))
    result = np.where(np.isnan(x), x if len(knots) > 1 else value, result)
    result = np.where(np.isnan(next_knot) & (x > knot), above, result)
    return np.where(x < knot, below, result)
