"""A finished trace."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from boxamr._kernels import Floats
from boxamr.compiler.graph import Region
from boxamr.compiler.stencil import Stencil
from boxamr.compiler.uniforms import Tape


class FieldForm(NamedTuple):
    name: str
    components: int
    is_mask: bool


class TapForm(NamedTuple):
    name: str
    weight: int  # a place on the tape


class Kernel:
    """A stencil, with the numbers that the function used when it was traced.

    `reads` and `writes` give, by the field's name, the hull of the points that it touches. `tables`
    begins with the start and the last index of each table, as 64-bit integers.
    """

    def __init__(
        self,
        stencil: Stencil,
        fields: Sequence[FieldForm],
        taps: Sequence[TapForm],
        tables: Sequence[Any],
        tape: Tape,
        numbers: Sequence[int],
        maxima: Sequence[int],
        results: Sequence[int],
    ) -> None:
        self.stencil, self.fields, self.taps = stencil, fields, taps
        self._replayed: tuple[list[Any], list[Any] | None] | None = None
        self._tape, self._numbers, self._maxima, self._results = tape, numbers, maxima, results
        self.reads = {fields[n].name: region for n, region in stencil.reads().items()}
        self.writes = {fields[n].name: region for n, region in stencil.writes().items()}
        lengths = np.array([len(table) for table in tables], np.int64)
        heads = np.column_stack([2 * len(tables) + lengths.cumsum() - lengths, lengths - 1])
        self.tables: Floats = np.concatenate([heads.ravel().view(np.float64), *tables])

    def ghosts(self, name: str) -> int:
        """How many layers of a field around the box it reads or writes."""
        regions: list[Region] = [
            hulls[name] for hulls in (self.reads, self.writes) if name in hulls
        ]
        return max([0, *(max(-min(region.lo), *region.hi) for region in regions)])

    def holds_for(self, uniforms: Mapping[str, Any]) -> bool:
        """Whether the function would decide as it did when traced, given these uniforms."""
        return self._replay(uniforms) is not None

    def values(self, uniforms: Mapping[str, Any]) -> list[Any]:
        """All that follows from the uniforms, for the methods below."""
        values = self._replay(uniforms)
        if values is None:
            raise ValueError(f"the kernel does not hold for {dict(uniforms)}: trace it again")
        return values.copy()

    def _replay(self, uniforms: Mapping[str, Any]) -> list[Any] | None:
        """A check and the launches that follow it ask with the very same numbers."""
        given, last = [uniforms[name] for name in self._tape.inputs], self._replayed
        if last is None or not all(map(operator.is_, given, last[0])):
            last = self._replayed = given, self._tape.replay(uniforms)
        return last[1]

    def numbers(self, values: list[Any]) -> Floats:
        """The arguments of the machine code."""
        return np.array([values[place] for place in self._numbers], np.float64)

    def results(self, values: list[Any], maxima: Floats) -> tuple[Any, ...]:
        """What the function returns, as an array with an entry per box, from maxima[n, box]."""
        if not self._results:
            return ()
        for n, place in enumerate(self._maxima):
            values[place] = maxima[n]
        self._tape.complete(values)
        return tuple(
            values[place] if place in self._tape.late else np.full(maxima.shape[1], values[place])
            for place in self._results
        )
