"""Hands out symbols, and turns what was done to them into a Kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boxamr import checks
from boxamr.compiler.arrays import SymbolicArray
from boxamr.compiler.graph import CELLS, Ref, Region
from boxamr.compiler.kernel import FieldForm, Kernel, TapForm
from boxamr.compiler.recording import Recording
from boxamr.compiler.refusals import refusal
from boxamr.compiler.shapes import Length, Shape, Span
from boxamr.compiler.stencil import Maximum, Stencil, Store, Tap
from boxamr.compiler.terms import Term
from boxamr.compiler.uniforms import Uniform, late_refusal

Margins = int | Sequence[int]


def _ends(lo: Margins, hi: Margins, dim: int) -> list[Span]:
    lows, highs = checks.integers_per_axis("lo", lo, dim), checks.integers_per_axis("hi", hi, dim)
    return list(map(Span, range(dim), lows, highs))


class Field:
    """The data of one buffer around the box. What is assigned to a window is written to it."""

    def __init__(self, whole: SymbolicArray) -> None:
        self._whole = whole

    def window(self, lo: Margins = 0, hi: Margins = 0) -> Any:
        """A view [i, j, k, component] of the points from box.lo + lo to box.hi + hi."""
        whole = self._whole
        return whole.view_of(whole.layers, [*_ends(lo, hi, whole.ndim - 1), None])


class Trace:
    """One run of a function on symbols, for a box of any size in `dim` dimensions."""

    def __init__(self, dim: int) -> None:
        if dim not in (1, 2, 3):
            raise ValueError(f"dim must be 1, 2 or 3, not {dim!r}")
        self.dim = dim
        self.shape: Shape = tuple(Length(axis) for axis in range(dim))
        self._recording = Recording()
        self._graph = self._recording.graph
        self._fields: dict[str, SymbolicArray] = {}
        self._taps: list[tuple[Tap, TapForm]] = []

    def field(self, name: str, components: int = 1, dtype: type = float) -> Field:
        """One of doubles, or with `dtype=bool` one of bytes."""
        if name in self._fields or dtype not in (float, bool):
            raise ValueError(f"the field {name} needs a name of its own, and dtype float or bool")
        graph, number = self._graph, len(self._fields)
        loads = [
            Term(graph, graph.leaf("load", (number, component), CELLS, dtype is bool))
            for component in range(checks.integer("components", components, 1))
        ]
        whole = SymbolicArray.of(self._recording, loads, (*self.shape, components), np.dtype(dtype))
        self._fields[name] = whole
        return Field(whole)

    def uniform(self, name: str, value: float) -> Any:
        """A number that each call gives anew, with its present value."""
        tape = self._recording.tape
        tape.inputs[name] = tape.hold(("input", name), value)
        return Uniform(self._recording, tape.inputs[name])

    def indices(self, axis: int, lo: int = 0, hi: int = 0) -> Any:
        """As np.arange(box.lo[axis] + lo, box.hi[axis] + 1 + hi), shaped as by np.ix_."""
        if axis not in range(self.dim):
            raise ValueError(f"there is no axis {axis} in {self.dim}D")
        index = Term(self._graph, self._graph.leaf("index", (axis, "level"), 1 << axis))
        shape = tuple(Length(n, hi - lo) if n == axis else 1 for n in range(self.dim))
        return SymbolicArray.of(
            self._recording, [index.shift((lo, lo, lo))], shape, np.dtype(np.int64)
        )

    def positions(
        self, axis: int, lo: int, hi: int, on_faces: bool, origin: Any, dx: Any, period: Any = None
    ) -> Any:
        """Of the centres of those cells, or of their faces, with the bits that Geometry gives."""
        index = self.indices(axis, lo, hi + on_faces)
        if period is not None:
            index = index - period * np.floor(index / period)
        return origin + (index if on_faces else index + 0.5) * dx

    def array(self, values: Any, shape: Any = None) -> Any:
        """In place of np.asarray, and with a shape, of np.broadcast_to. Takes plain values too."""
        array: Any = self._recording.array(values)
        return array if shape is None else np.broadcast_to(array, shape)

    def tap(self, name: str, axis: int, flux: Any, weight: Any) -> None:
        """Offer weight * flux[i, j, k, component], on all faces across an axis, to Step.taps."""
        array = self._recording.array(flux)
        faces = tuple(Length(n, int(n == axis)) for n in range(self.dim))
        if array.shape[:-1] != faces or array.spans[-1] or axis not in range(self.dim):
            raise ValueError(f"a flux needs the shape {faces} and components, not {array.shape}")
        values = tuple(
            term.ref if self._graph.nodes[term.ref.node].axes == CELLS else self._spread(term)
            for term in map(Term.as_real, array.terms().flat)
        )
        self._recording.array(weight)  # refuses a reduction
        form = TapForm(name, self._recording.place_on_tape(weight))
        self._taps.append((Tap(axis, values), form))

    def finish(self, *results: Any) -> Kernel:
        """Each result is a number, or follows from reductions and uniforms."""
        if not all(isinstance(r, Uniform | int | float | np.number | np.bool_) for r in results):
            raise refusal(
                "A function that returns an array or an object here",
                "Return a number, such as an array's max(), or store the array in a field.",
            )
        recording = self._recording
        if recording.stand_in:
            if len(results) != 1 or results[0] is not recording.stand_in[0]:
                raise late_refusal()
            results = recording.stand_in[1:]
        returned = [recording.place_on_tape(result) for result in results]
        recording.places.release_frames()
        stores, taps = self._stores(), tuple(tap for tap, _ in self._taps)
        whole = Stencil(self.dim, (), stores, tuple(recording.maxima), taps)
        nodes, places = self._graph.pruned(value.node for value, _ in whole.results())
        numbers: list[int] = []
        for place, node in enumerate(nodes):
            if node.op == "number":
                nodes[place] = node._replace(detail=len(numbers))
                numbers.append(node.detail)

        def moved(ref: Ref) -> Ref:
            return Ref(places[ref.node], ref.offset)

        stencil = Stencil(
            self.dim,
            tuple(nodes),
            tuple(store._replace(value=moved(store.value)) for store in stores),
            tuple(Maximum(moved(value), extent) for value, extent in whole.maxima),
            tuple(Tap(axis, tuple(map(moved, values))) for axis, values in taps),
        )
        return Kernel(
            stencil,
            [
                FieldForm(name, a.layers.size, a.dtype.kind == "b")
                for name, a in self._fields.items()
            ],
            [form for _, form in self._taps],
            [entries for _, entries in self._graph.tables.values()],
            recording.tape,
            numbers,
            list(recording.maxima.values()),
            returned,
        )

    def _spread(self, term: Term) -> Ref:
        return term.apply("spread", [term]).ref

    def _stores(self) -> tuple[Store, ...]:
        stores, unused = [], (0,) * (3 - self.dim)
        for field, whole in enumerate(self._fields.values()):
            for component, layer in enumerate(whole.layers.flat):
                if hull := layer.written():
                    region = Region(hull.lo[: self.dim] + unused, hull.hi[: self.dim] + unused)
                    stores.append(Store(field, component, region, layer.over(region).ref))
        return tuple(stores)
