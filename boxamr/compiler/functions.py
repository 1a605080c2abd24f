"""NumPy's other functions on symbolic arrays. Each takes first the array that NumPy asked."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from boxamr.compiler import shapes, ufuncs
from boxamr.compiler.interpolation import interpolate
from boxamr.compiler.refusals import refusal, unknown_function
from boxamr.compiler.ufuncs import Array


def call(first: Array, function: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
    if function not in _FUNCTIONS:
        raise unknown_function(function.__name__)
    try:
        return _FUNCTIONS[function](first, *args, **options)
    except TypeError:
        try:
            inspect.signature(_FUNCTIONS[function]).bind(first, *args, **options)
        except TypeError as error:
            raise refusal(
                f"This form of {function.__name__}", f"The compiler's form differs: {error}."
            ) from None
        raise


def _common_type(arrays: Sequence[Array]) -> np.dtype[Any]:
    return np.result_type(*(array.dtype for array in arrays))


def where(first: Array, condition: Any, x: Any, y: Any) -> Array:
    operands = first.operands(condition, x, y)
    return first.map(np.where, operands, _common_type(operands[1:]))


def _select(first: Array, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(first, condition, choice, default)
    return default


def clip(
    first: Array, a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **bounds: Any
) -> Any:
    low, high = bounds.pop("min", a_min), bounds.pop("max", a_max)
    if bounds:
        raise unknown_function(f"clip with {min(bounds)}")
    if low is None or high is None:
        limited = a.copy() if low is None else np.maximum(a, low)
        return ufuncs.into(out, limited if high is None else np.minimum(limited, high))
    operands = first.operands(a, low, high)
    # A zero that ties with a bound keeps its sign in NumPy only if both bounds are numbers.
    are_numbers = not operands[1].ndim and not operands[2].ndim

    def limit(x: Any, lo: Any, hi: Any) -> Any:
        return (
            np.minimum(hi, np.maximum(lo, x)) if are_numbers else np.minimum(np.maximum(x, lo), hi)
        )

    return ufuncs.into(out, first.map(limit, operands, _common_type(operands)))


def _interp(first: Array, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Array:
    knots, values = np.array(xp, np.float64), np.array(fp, np.float64)
    np.interp(0.0, knots, values)  # for NumPy's own complaints
    if not (knots[1:] >= knots[:-1]).all():
        raise ValueError("the points of the table in np.interp must increase")
    ends = values[0] if left is None else left, values[-1] if right is None else right
    key = first.recording.places.here(), knots.tobytes(), values.tobytes()
    operands = first.operands(x, list(ends))
    below, above = operands[1].terms()
    return first.map(
        lambda at: interpolate(at.as_real(), key, knots, values, below, above), operands[:1], float
    )


def _concatenate(first: Array, arrays: Any, axis: int = 0) -> Array:
    parts = first.operands(*arrays)
    axis = normalize_axis_index(axis, parts[0].ndim)
    if len({(*part.shape[:axis], None, *part.shape[axis + 1 :]) for part in parts}) > 1:
        listed = " ".join(str(part.shape) for part in parts)
        raise ValueError(f"cannot join arrays of the shapes {listed}")
    if any(part.spans[axis] for part in parts):
        raise refusal("Joining arrays along an axis of the box", "Read ghost cells instead.")
    terms = np.concatenate([part.terms() for part in parts], axis)
    shape = (*parts[0].shape[:axis], terms.shape[axis], *parts[0].shape[axis + 1 :])
    return first.new(list(terms.flat), shape, _common_type(parts))


def _expand_dims(first: Array, a: Array, axis: int) -> Array:
    return a[(*[slice(None)] * normalize_axis_index(axis, a.ndim + 1), None)]


def _stack(first: Array, arrays: Any, axis: int = 0) -> Array:
    parts = first.operands(*arrays)
    if len({part.shape for part in parts}) > 1:
        raise ValueError("all input arrays must have the same shape")
    return _concatenate(first, [_expand_dims(first, part, axis) for part in parts], axis)


def transpose(first: Array, a: Array, axes: Any = None) -> Array:
    order = range(a.ndim)[::-1] if axes is None else normalize_axis_tuple(axes, a.ndim)
    return a.view_of(a.layers.transpose(order), [a.spans[n] for n in order])


def _reordering(function: Callable[..., Any]) -> Callable[..., Array]:
    def reorder(first: Array, a: Array, *args: Any, **options: Any) -> Array:
        # The lengths of this array name its axes.
        return transpose(first, a, function(np.empty(range(a.ndim)), *args, **options).shape)

    return reorder


def _broadcast_to(first: Array, array: Any, shape: Any) -> Array:
    (source,), wanted = first.operands(array), tuple(shape) if np.iterable(shape) else (shape,)
    if shapes.broadcast([source.shape, wanted]) != wanted:
        raise ValueError(f"cannot broadcast the shape {source.shape} to {wanted}")
    own = [None] * (len(wanted) - source.ndim) + list(source.spans)
    spans = [span or new for span, new in zip(own, shapes.spans_of(wanted), strict=True)]
    return source.view_of(np.broadcast_to(source.layers, shapes.known_lengths(wanted)), spans)


def _broadcast_arrays(first: Array, *values: Any) -> tuple[Array, ...]:
    arrays = first.operands(*values)
    shape = shapes.broadcast([array.shape for array in arrays])
    return tuple(_broadcast_to(first, array, shape) for array in arrays)


def _full_like(
    first: Array, a: Any, fill_value: Any, dtype: Any = None, order: str = "K", shape: Any = None
) -> Array:
    like, value = first.operands(a, fill_value)
    filled = _broadcast_to(first, value, like.shape if shape is None else shape)
    return filled.astype(like.dtype if dtype is None else dtype)


def _filled_with(value: bool) -> Callable[..., Array]:
    def fill(first: Array, a: Any, dtype: Any = None, order: str = "K", shape: Any = None) -> Any:
        return _full_like(first, a, value, dtype, order, shape)

    return fill


def _diff(first: Array, a: Any, n: int = 1, axis: int = -1) -> Any:
    before = [slice(None)] * normalize_axis_index(axis, a.ndim)
    for _ in range(n):
        upper, lower = a[(*before, slice(1, None))], a[(*before, slice(None, -1))]
        a = upper != lower if a.dtype.kind == "b" else upper - lower
    return a


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda first, a, axis=None, **options: ufuncs.reduce(ufunc, a, axis, **options)


def _mean(first: Array, a: Array, axis: Any = None, keepdims: bool = False) -> Any:
    total = ufuncs.reduce(np.add, a, axis, keepdims=keepdims)
    return total / (a.layers.size // total.layers.size)


def _norm(first: Array, x: Array, *, axis: Any = None, keepdims: bool = False) -> Any:
    return np.sqrt(ufuncs.reduce(np.add, x * x, axis, keepdims=keepdims))


def _nan_to_num(
    first: Array, x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    largest = np.finfo(np.float64).max
    values = nan, largest if posinf is None else posinf, -largest if neginf is None else neginf
    return _select(first, [x != x, x == math.inf, x == -math.inf], values, x)


def matmul(first: Array, a: Any, b: Any) -> Any:
    """Along a last axis of fields, with a vector or a matrix of numbers."""
    rows, factor = first.operands(a, b)
    if any(factor.spans) or factor.ndim not in (1, 2) or not rows.ndim or rows.spans[-1]:
        raise refusal("This matrix product", "Write fields @ matrix, with the fields' axis last.")
    if rows.shape[-1] != factor.shape[0]:
        raise ValueError(f"the shapes {rows.shape} and {factor.shape} are not aligned")
    return (rows * factor).sum(-1) if factor.ndim == 1 else (rows[..., None] * factor).sum(-2)


def _polyval(first: Array, p: Any, x: Any) -> Any:
    total = np.zeros_like(first.operands(x)[0])
    for coefficient in p:
        total = total * x + coefficient
    return total


def _isclose(first: Array, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


def _round(first: Array, a: Any, decimals: int = 0) -> Any:
    if not decimals:
        return np.rint(a)
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals > 0 else np.rint(a / scale) * scale


def _copyto(first: Array, dst: Any, src: Any, *, where: Any = True) -> None:
    ufuncs.into(dst, _select(first, [where], [src], dst))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: where,
    np.select: _select,
    np.clip: clip,
    np.interp: _interp,
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.expand_dims: _expand_dims,
    np.transpose: transpose,
    np.moveaxis: _reordering(np.moveaxis),
    np.swapaxes: _reordering(np.swapaxes),
    np.broadcast_to: _broadcast_to,
    np.broadcast_arrays: _broadcast_arrays,
    np.full_like: _full_like,
    np.zeros_like: _filled_with(False),
    np.empty_like: _filled_with(False),
    np.ones_like: _filled_with(True),
    np.copy: lambda first, a, order="K": a.copy(),
    np.copyto: _copyto,
    np.diff: _diff,
    np.dot: matmul,
    np.polyval: _polyval,
    np.isclose: _isclose,
    np.round: _round,
    np.nan_to_num: _nan_to_num,
    np.shape: lambda first, a: a.shape,
    np.ndim: lambda first, a: a.ndim,
    np.sum: _reduction(np.add),
    np.prod: _reduction(np.multiply),
    np.max: _reduction(np.maximum),
    np.amax: _reduction(np.maximum),
    np.min: _reduction(np.minimum),
    np.amin: _reduction(np.minimum),
    np.any: _reduction(np.logical_or),
    np.all: _reduction(np.logical_and),
    np.mean: _mean,
    np.linalg.norm: _norm,
}
