"""One symbolic value per point, and NumPy's elementwise functions on such values."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from boxamr.compiler import extremes, primitives
from boxamr.compiler.elementary import EXPANSIONS
from boxamr.compiler.graph import CELLS, Graph, Offset, Ref
from boxamr.compiler.primitives import Values
from boxamr.compiler.refusals import unknown_function

# What the machine code does directly.
_ARITHMETIC = {
    np.add, np.subtract, np.multiply, np.divide, np.negative, np.absolute, np.sqrt, np.copysign,
    np.maximum, np.minimum, np.floor, np.ceil, np.rint, np.trunc,
}  # fmt: skip
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_LOGIC = {np.logical_and, np.logical_or, np.logical_xor, np.logical_not}
BITWISE: dict[np.ufunc, np.ufunc] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """A double or a truth value. Plain numbers that meet one become part of the code."""

    __slots__ = ("graph", "ref")

    def __init__(self, graph: Graph, ref: Ref) -> None:
        self.graph, self.ref = graph, ref

    @classmethod
    def of(cls, graph: Graph, value: Values) -> "Term":
        if isinstance(value, Term):
            return value
        is_mask = isinstance(value, bool | np.bool_)
        return cls(graph, graph.leaf("constant", float(value).hex(), is_mask=is_mask))

    @property
    def is_mask(self) -> bool:
        return self.graph.nodes[self.ref.node].is_mask

    @property
    def constant(self) -> float | None:
        node = self.graph.nodes[self.ref.node]
        return float.fromhex(node.detail) if node.op == "constant" else None

    def shift(self, offset: Offset) -> "Term":
        return Term(self.graph, self.graph.shift(self.ref, offset))

    def as_real(self) -> "Term":
        if not self.is_mask:
            return self
        return self.choose(1.0, 0.0) if self.constant is None else self._lift(self.constant)

    def as_mask(self) -> "Term":
        if self.is_mask:
            return self
        if self.constant is None:
            return self.apply("not_equal", [self, self._lift(0.0)], is_mask=True)
        return self._lift(self.constant != 0)

    def apply(
        self, op: str, args: Sequence["Term"], detail: Hashable = None, is_mask: bool = False
    ) -> "Term":
        return Term(self.graph, self.graph.apply(op, [arg.ref for arg in args], detail, is_mask))

    def look_up(self, key: Hashable, table: Any) -> "Term":
        """The entry at this index, as in `primitives.lookup`. Equal keys mean equal tables."""
        return self.apply("lookup", [self], self.graph.table(key, table))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Values, **_: Any) -> "Term":
        terms = [self._lift(value) for value in inputs]
        ufunc = BITWISE.get(ufunc, ufunc)
        if ufunc in _LOGIC:
            return self.apply(ufunc.__name__, [term.as_mask() for term in terms], is_mask=True)
        terms = [term.as_real() for term in terms]
        if ufunc is np.divide and _has_exact_inverse(terms[1].constant):
            ufunc, terms[1] = np.multiply, self._lift(1 / (terms[1].constant or 1))
        if ufunc in _ARITHMETIC or ufunc in _COMPARISONS:
            return self.apply(ufunc.__name__, terms, is_mask=ufunc in _COMPARISONS)
        function = _COMPOSITES.get(ufunc) or EXPANSIONS.get(ufunc)
        if function is None:
            raise unknown_function(ufunc.__name__)
        return self._lift(function(*terms))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> "Term":
        if function is np.where:
            return self._lift(args[0]).as_mask().choose(*args[1:])
        if function is primitives.where_rarely:
            return self._where_rarely(*args)
        if function is primitives.lookup:
            return self.look_up(tuple(args[0]), args[0])
        if function in (primitives.power_of_two, primitives.exponent, primitives.mantissa):
            return self.apply(function.__name__, [self])
        raise unknown_function(function.__name__)

    def _lift(self, value: Values) -> "Term":
        return Term.of(self.graph, value)

    def choose(self, chosen: Values, otherwise: Values) -> "Term":
        a, b = self._lift(chosen), self._lift(otherwise)
        if a.is_mask != b.is_mask:
            a, b = a.as_real(), b.as_real()
        if self.constant is not None:
            return a if self.constant else b
        a = Term(self.graph, extremes.simplified(self.graph, a.ref, self.ref))
        return self.apply("where", [self, a, b], is_mask=a.is_mask)

    def _where_rarely(
        self, mask: Values, function: Any, arguments: Sequence[Values], otherwise: Values
    ) -> "Term":
        key = (function.func, function.args) if isinstance(function, partial) else function
        if key not in self.graph.routines or getattr(function, "keywords", None):
            inner = Graph(self.graph.tables)
            inner.routines = self.graph.routines
            places = range(len(arguments))
            parameters = [Term(inner, inner.leaf("parameter", n, CELLS)) for n in places]
            result = Term.of(inner, function(*parameters)).as_real()
            self.graph.routines[key] = tuple(inner.pruned([result.ref.node])[0])
        values = [self._lift(value).as_real() for value in (otherwise, *arguments)]
        return self.apply("rarely", [self._lift(mask).as_mask(), *values], self.graph.routines[key])


def _has_exact_inverse(x: float | None) -> bool:
    return x is not None and abs(math.frexp(x)[0]) == 0.5 and 1e-300 < abs(x) < 1e300


# NumPy's own short cuts, which have other bits than the general power.
_EXACT_POWERS: dict[float, Callable[[Values], Values]] = {
    2.0: lambda x: x * x,
    0.5: np.sqrt,
    -1.0: lambda x: 1.0 / x,
    1.0: lambda x: x,
    0.0: lambda x: 1.0,
}
_QUICK_POWERS: dict[float, Callable[[Values], Values]] = {
    3.0: lambda x: x * x * x,
    4.0: lambda x: np.square(x * x),
    -2.0: lambda x: np.square(1.0 / x),
}


def _power(x: Term, y: Term) -> Values:
    if y.constant is not None:
        short_cut = _EXACT_POWERS.get(y.constant) or _QUICK_POWERS.get(y.constant)
        return short_cut(x) if short_cut else EXPANSIONS[np.power](x, y)
    if y.graph.nodes[y.ref.node].axes:
        return EXPANSIONS[np.power](x, y)
    # The exponent may change without a compilation, so the machine code chooses the short cut.
    return primitives.where_rarely(y != 2.0, _power_but_square, (x, y), x * x)


def _power_but_square(x: Values, y: Values) -> Values:
    is_exact = (y == 0.5) | (abs(y) == 1.0)
    return primitives.where_rarely(is_exact, _exact_power, (x, y), EXPANSIONS[np.power](x, y))


def _exact_power(x: Values, y: Values) -> Values:
    return np.where(y == 0.5, np.sqrt(x), np.where(y == 1.0, x, 1.0 / x))


_COMPOSITES: dict[np.ufunc, Callable[..., Values]] = {
    np.power: _power,
    np.float_power: _power,
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.fabs: abs,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1.0 / x,
    np.sign: lambda x: np.where(abs(x) > 0.0, np.copysign(1.0, x), abs(x)),
    np.signbit: lambda x: np.copysign(1.0, x) < 0.0,
    np.heaviside: lambda x, at_zero: np.where(x == 0.0, at_zero, np.maximum(np.sign(x), 0.0)),
    np.isnan: lambda x: x != x,
    np.isinf: lambda x: abs(x) == math.inf,
    np.isfinite: lambda x: abs(x) < math.inf,
    np.fmax: lambda a, b: np.where((a > b) | (b != b), a, b),
    np.fmin: lambda a, b: np.where((a < b) | (b != b), a, b),
    np.deg2rad: lambda x: x * (math.pi / 180),
    np.radians: lambda x: x * (math.pi / 180),
    np.rad2deg: lambda x: x * (180 / math.pi),
    np.degrees: lambda x: x * (180 / math.pi),
}
