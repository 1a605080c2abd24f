"""What the symbols of one trace share, and how plain numbers join them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from boxamr.compiler.arrays import SymbolicArray
from boxamr.compiler.graph import Graph, Offset
from boxamr.compiler.places import Places
from boxamr.compiler.refusals import refusal
from boxamr.compiler.stencil import Maximum
from boxamr.compiler.terms import Term
from boxamr.compiler.uniforms import Tape, Uniform, late_refusal


class Recording:
    def __init__(self) -> None:
        self.graph, self.tape, self.places = Graph(), Tape(), Places()
        self.maxima: dict[Maximum, int] = {}  # with their places on the tape
        self.stand_in: tuple[float, Uniform] | None = None

    def check_own(self, symbol: SymbolicArray | Uniform) -> None:
        if symbol.recording is not self:
            raise refusal(
                "A value that was kept from another call",
                "A compiled function must not store its arrays or its arguments.",
            )

    def place_on_tape(self, value: Any, use: Hashable = None) -> int:
        """A plain number is known by its value, the place in the code that uses it, and `use`."""
        if isinstance(value, Uniform):
            self.check_own(value)
            return value.place
        return self.tape.hold(
            (self.places.here(), use, type(value).__name__, float(value).hex()), value
        )

    def array(self, value: Any, beside: Sequence[SymbolicArray] = ()) -> SymbolicArray:
        """Any operand of an operation, of which `beside` are the symbolic ones."""
        if isinstance(value, SymbolicArray):
            self.check_own(value)
            return value
        if isinstance(value, list | tuple) and any(isinstance(v, SymbolicArray) for v in value):
            stacked: Any = np.stack([self.array(part) for part in value])
            return self.array(stacked)
        if isinstance(value, Uniform | int | float):
            return SymbolicArray.of(self, [self._term(value, self._use(beside))], (), _kind(value))
        plain, use = np.asarray(value), self._use(beside)
        kinds = {_kind(each) for each in plain.flat}
        terms = [self._term(each, (use, n)) for n, each in enumerate(plain.flat)]
        return SymbolicArray.of(self, terms, plain.shape, np.result_type(bool, *kinds))

    def maximum(self, term: Term, extent: Offset) -> Uniform:
        maximum = Maximum(term.as_real().ref, extent)
        place = self.maxima[maximum] = self.tape.hold(maximum, np.float64(1))
        self.tape.late.add(place)
        return Uniform(self, place)

    def stand_in_for(self, reduction: Uniform) -> float:
        """For `return float(reduction)`, since Python takes nothing but a real float there."""
        if self.stand_in or not self.places.is_final_result():
            raise late_refusal()
        self.stand_in = float("nan"), self.call(np.multiply, reduction, 1.0)
        return self.stand_in[0]

    def call(self, function: Callable[..., Any], *args: Any) -> Uniform:
        return Uniform(self, self.tape.apply(function, tuple(map(self.place_on_tape, args))))

    def _use(self, beside: Sequence[SymbolicArray]) -> Hashable:
        """Equal numbers are one argument only where that shares work between shifted arrays.

        Otherwise the velocities (1, 1) and (1, 2) would give different graphs.
        """
        refs = tuple(term.ref for array in beside for term in array.terms().flat)
        shapes = tuple(
            span.axis for array in beside for span in array.spans if span and span.lo != span.hi
        )
        return tuple(ref.node for ref in refs), shapes, self.places.count_visit((refs, shapes))

    def _term(self, value: Any, use: Hashable) -> Term:
        if type(value) in (bool, np.bool_) or self.places.is_literal(value):
            return Term.of(self.graph, value)
        place = self.place_on_tape(value, use)
        if place in self.tape.late:
            raise late_refusal()
        return Term(self.graph, self.graph.leaf("number", place))


def _kind(value: Any) -> np.dtype[Any]:
    if isinstance(value, Uniform):
        value = value.recording.tape.values[value.place]
    if isinstance(value, bool | np.bool_):
        return np.dtype(bool)
    if isinstance(value, int | np.integer):
        return np.dtype(np.int64)
    if isinstance(value, float | np.floating):
        return np.dtype(np.float64)
    raise refusal(f"An operand of type {type(value).__name__}", "Only real numbers can be used.")
