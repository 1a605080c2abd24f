"""Spares minima and maxima their test for NaN where it cannot matter.

NumPy's minimum takes three instructions, and the processor's own takes one. Slope limiters are
mostly minima, and most are chosen under a comparison that rules NaN out.
"""

from boxamr.compiler.graph import Graph, Ref

_DEPTH = 4
_ORDERED = {"less", "less_equal", "greater", "greater_equal", "equal"}
_COMPARISONS = {"minimum": "less", "maximum": "greater"}
_NAN_IF_ANY_IS = {"add", "subtract", "multiply", "divide", "negative", "absolute", *_COMPARISONS}


def simplified(graph: Graph, value: Ref, mask: Ref) -> Ref:
    """A value that equals this one wherever the mask is true."""
    numbers: set[Ref] = set()  # which are not NaN there

    def args_of(ref: Ref) -> list[Ref]:
        return [graph.shift(arg, ref.offset) for arg in graph.nodes[ref.node].args]

    def note(ref: Ref, depth: int) -> None:
        numbers.add(ref)
        if depth and graph.nodes[ref.node].op in _NAN_IF_ANY_IS:
            for arg in args_of(ref):
                note(arg, depth - 1)

    def is_number(ref: Ref, depth: int) -> bool:
        if ref in numbers:
            return True
        makes_no_nan = graph.nodes[ref.node].op in ("negative", "absolute", *_COMPARISONS)
        return depth > 0 and makes_no_nan and all(is_number(a, depth - 1) for a in args_of(ref))

    def rewrite(ref: Ref, depth: int) -> Ref:
        op, old = graph.nodes[ref.node].op, args_of(ref)
        if not depth or ref in numbers or op not in ("copysign", "multiply", *_COMPARISONS):
            return ref
        new = [rewrite(arg, depth - 1) for arg in old]
        if op in _COMPARISONS and is_number(old[0], _DEPTH):
            return graph.apply("where", [graph.apply(_COMPARISONS[op], new, is_mask=True), *new])
        return ref if new == old else graph.apply(op, new)

    if graph.nodes[mask.node].op not in _ORDERED:
        return value
    for side in args_of(mask):
        note(side, _DEPTH)
    return rewrite(value, _DEPTH)
