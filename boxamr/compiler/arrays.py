"""What a traced function sees in place of an array."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from boxamr.compiler import functions, shapes, ufuncs
from boxamr.compiler.graph import ZERO, minus
from boxamr.compiler.layers import Layer
from boxamr.compiler.refusals import refusal, unknown_function
from boxamr.compiler.selections import Selection
from boxamr.compiler.shapes import Length, Shape, Spans
from boxamr.compiler.terms import Term
from boxamr.compiler.uniforms import Recorder

Objects = NDArray[Any]


def _objects(items: Sequence[Any], shape: tuple[int, ...]) -> Objects:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _method(function: Callable[..., Any]) -> Any:
    return lambda self, *args, **options: function(self, *args, **options)


class SymbolicArray(np.lib.mixins.NDArrayOperatorsMixin):
    """An array of doubles, whole numbers or truth values, over any box.

    `layers` is a real array with a Layer for each field, and of length 1 along the axes of the
    box. Views share it, so NumPy itself does their indexing and broadcasting.
    """

    def __init__(
        self, recording: Recorder, layers: Objects, spans: Spans, dtype: np.dtype[Any]
    ) -> None:
        self.recording, self.layers, self.spans, self.dtype = recording, layers, spans, dtype
        self.shape: Shape = tuple(
            Length(span.axis, span.hi - span.lo) if span else n
            for span, n in zip(spans, layers.shape, strict=True)
        )
        self.ndim = len(spans)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that isinstance decides as it would in NumPy."""
        return np.ndarray

    @classmethod
    def of(
        cls, recording: Recorder, terms: Sequence[Term], shape: Shape, dtype: np.dtype[Any]
    ) -> "SymbolicArray":
        """A new array, with the terms in C's order."""
        cast = Term.as_mask if dtype.kind == "b" else Term.as_real
        layers = _objects([Layer(cast(term)) for term in terms], shapes.known_lengths(shape))
        return cls(recording, layers, shapes.spans_of(shape), dtype)

    def new(self, terms: Sequence[Term], shape: Shape, dtype: Any) -> "SymbolicArray":
        return self.of(self.recording, terms, shape, np.dtype(dtype))

    def view_of(self, layers: Objects, spans: Sequence[shapes.Span | None]) -> "SymbolicArray":
        return SymbolicArray(self.recording, layers, tuple(spans), self.dtype)

    def terms(self, shape: Shape | None = None) -> Objects:
        """The present values, laid out as `layers`, or broadcast to a shape."""
        region = shapes.region_of(self.spans)
        terms = _objects([layer.over(region) for layer in self.layers.flat], self.layers.shape)
        if shape is None or shape == self.shape:
            return terms
        return np.broadcast_to(terms, shapes.known_lengths(shape))

    def operands(self, *values: Any) -> list["SymbolicArray"]:
        """All the operands of an operation, as symbolic arrays."""
        symbolic = [value for value in values if isinstance(value, SymbolicArray)]
        return [self.recording.array(value, symbolic) for value in values]

    def map(
        self, function: Callable[..., Any], operands: Sequence["SymbolicArray"], dtype: Any
    ) -> "SymbolicArray":
        """A function of terms, applied to each element."""
        shape = shapes.broadcast([operand.shape for operand in operands])
        terms = list(map(function, *(operand.terms(shape).flat for operand in operands)))
        return self.new(terms, shape, dtype)

    def assign(self, values: Any) -> None:
        if not self.layers.flags.writeable:
            raise ValueError("assignment destination is read-only")
        source = self.operands(self, values)[1].astype(self.dtype)
        while source.ndim > self.ndim and source.shape[0] == 1:
            source = source[0]
        pairs = zip(source.shape[::-1], self.shape[::-1], strict=False)
        if source.ndim > self.ndim or any(given not in (1, n) for given, n in pairs):
            raise ValueError(
                f"could not broadcast input array from shape {source.shape} into shape {self.shape}"
            )
        region, terms = shapes.region_of(self.spans, is_unbounded=True), source.terms(self.shape)
        back = minus(ZERO, shapes.region_of(self.spans).lo)
        stacked = zip(terms.flat, self.layers.flat, strict=True)
        layers = [Layer(term.shift(back), region, below) for term, below in stacked]
        self.layers[...] = _objects(layers, terms.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and not options:
            return functions.matmul(self, *inputs)
        if method == "__call__":
            return ufuncs.call(self, ufunc, inputs, **options)
        if method == "reduce":
            return ufuncs.reduce(ufunc, *inputs, **{"axis": 0, **options})
        raise unknown_function(f"{ufunc.__name__}.{method}")

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return functions.call(self, function, args, options)

    def __getitem__(self, index: Any) -> Any:
        is_mask = isinstance(index, SymbolicArray) and index.dtype.kind == "b"
        if is_mask and index.shape == self.shape:
            return Selection(self.copy(), index.copy())
        items = list(index) if isinstance(index, tuple) else [index]
        if sum(item is Ellipsis for item in items) > 1:
            raise IndexError("an index can only have a single ellipsis ('...')")
        if any(isinstance(item, SymbolicArray | np.ndarray | list | bool) for item in items):
            raise refusal(
                "Indexing by an array, a list, or a mask of another shape",
                "Write np.where(mask, a, b), np.stack for a choice of fields, or np.interp for a "
                "table.",
            )
        used = sum(item is not None and item is not Ellipsis for item in items)
        if used > self.ndim:
            raise IndexError(f"too many indices for an array of shape {self.shape}")
        gap = next((n for n, item in enumerate(items) if item is Ellipsis), len(items))
        items[gap : gap + 1] = [slice(None)] * (self.ndim - used)
        remaining, spans = iter(self.spans), list[shapes.Span | None]()
        for place, item in enumerate(items):
            if item is not None and (span := next(remaining)):
                spans.append(span.cut(item))
                items[place] = slice(None)
            elif item is None or isinstance(item, slice):
                spans.append(None)
        return self.view_of(self.layers[(*items, ...)], spans)

    def __setitem__(self, index: Any, values: Any) -> None:
        mask, *rest = index if isinstance(index, tuple) and index else (index,)
        if not isinstance(mask, SymbolicArray) or mask.dtype.kind != "b":
            self[index].assign(values)
            return
        if mask.shape != self.shape[: mask.ndim]:
            raise IndexError(f"a mask of shape {mask.shape} does not match the shape {self.shape}")
        target = self[(*[slice(None)] * mask.ndim, *rest)]
        if isinstance(values, Selection) and target.shape == mask.shape:
            source = values.under(mask)
        elif any((source := self.operands(mask, values)[1]).spans):
            raise refusal("Assigning a whole array through a mask", "Write np.where(mask, a, b).")
        chosen: Any = mask[(..., *[None] * (target.ndim - mask.ndim))]
        target.assign(functions.where(target, chosen, source.astype(self.dtype), target))

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("len() of unsized object")
        return int(self.shape[0])

    def __iter__(self) -> Iterator["SymbolicArray"]:
        return (self[n] for n in range(len(self)))

    def astype(self, dtype: Any, copy: bool = True) -> "SymbolicArray":
        kind = ufuncs.checked_dtype(dtype)
        if kind == self.dtype and not copy:
            return self
        if kind.kind == "i" and self.dtype.kind == "f":
            return self.map(lambda x: np.trunc(x) + 0.0, [self], kind)
        return self.map(lambda x: x, [self], kind)

    def copy(self, order: str = "C") -> "SymbolicArray":
        return self.astype(self.dtype)

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> "SymbolicArray":
        return self.copy()

    def transpose(self, *axes: Any) -> Any:
        return functions.transpose(self, self, axes[0] if len(axes) == 1 else axes or None)

    T = property(transpose)
    fill = assign
    sum, prod, mean = _method(np.sum), _method(np.prod), _method(np.mean)
    max, min, any, all = _method(np.max), _method(np.min), _method(np.any), _method(np.all)
    round, swapaxes, dot = _method(np.round), _method(np.swapaxes), _method(np.dot)

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:
        return functions.clip(self, self, min, max, out)

    def __bool__(self) -> NoReturn:
        raise refusal(
            "A decision on the values of a field (if, while, and, or, not, min, max)",
            "Write np.where(condition, a, b), &, |, ~, np.minimum or np.maximum.",
        )

    def __float__(self) -> NoReturn:
        raise refusal(
            "A field in place of one number", "Use NumPy's functions: np.sqrt for math.sqrt."
        )

    __int__ = __index__ = __complex__ = __float__

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise refusal(
            "Turning a field into a real array (by np.array, SciPy, a list of fields in place of "
            "an array, or storing it in one)",
            "Use NumPy's elementwise functions on the field itself, np.stack for several, "
            "np.zeros_like for a new one, and np.interp for a table.",
        )

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise unknown_function(name)
        raise AttributeError(f"an array has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<symbolic array of {self.dtype}, shape {self.shape}>"
