"""NumPy's ufuncs on symbolic arrays: their types, their options and their reductions."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from boxamr.compiler import shapes
from boxamr.compiler.refusals import refusal, unknown_function
from boxamr.compiler.terms import BITWISE, Term

Array = Any  # a SymbolicArray, whose methods call this module

_ON_MASKS: dict[np.ufunc, np.ufunc] = {
    np.add: np.logical_or,
    np.maximum: np.logical_or,
    np.multiply: np.logical_and,
    np.minimum: np.logical_and,
}


def checked_dtype(dtype: Any) -> np.dtype[Any]:
    kind: np.dtype[Any] = np.dtype(dtype)
    if kind not in (np.float64, np.int64, np.bool_):
        raise refusal(f"An array of {kind}", "Work in float, int or bool: use .astype(float).")
    return kind


def call(
    first: Array,
    ufunc: np.ufunc,
    inputs: Sequence[Any],
    out: Sequence[Any] = (),
    where: Any = True,
    **options: Any,
) -> Array:
    if options or ufunc.nout != 1 or ufunc.signature:
        raise unknown_function(" with ".join([ufunc.__name__, *options]))
    operands = first.operands(*inputs)
    *taken, result = ufunc.resolve_dtypes((*(each.dtype for each in operands), None))
    dtype = checked_dtype(np.int64 if result.kind == "i" else result)
    if dtype.kind == "i" and (ufunc in BITWISE or ufunc is np.reciprocal):
        raise unknown_function(f"{ufunc.__name__} of the whole numbers")
    function = _ON_MASKS.get(ufunc, ufunc) if taken[0].kind == "b" else ufunc

    def on_terms(*terms: Term) -> Term:
        value = terms[0].__array_ufunc__(function, "__call__", *terms)
        if dtype.kind != "i":
            return value
        whole: Any = np.rint(value) + 0.0  # whole numbers are doubles here, but have no -0
        return Term.of(value.graph, whole)

    values = first.map(on_terms, operands, dtype)
    if where is not True:
        values = np.where(where, values, out[0] if out else 0)
    return into(out[0] if out else None, values)


def into(out: Any, values: Array) -> Array:
    """Obeys a function's `out`."""
    if out is None:
        return values
    if not isinstance(out, type(values)):
        raise refusal("Storing a field in a real array", "Make that array by np.zeros_like.")
    if not np.can_cast(values.dtype, out.dtype, "same_kind"):
        raise TypeError(f"cannot cast the result from {values.dtype} to {out.dtype}")
    out.assign(values)
    return out


def reduce(
    ufunc: np.ufunc,
    array: Array,
    axis: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    **options: Any,
) -> Any:
    """Along axes of known length, element after element; or else over the whole array."""
    if given := [name for name, value in options.items() if value is not None]:
        raise unknown_function(f"A reduction with {given[0]}")
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    if ufunc in (np.logical_or, np.logical_and):
        array = array.astype(bool)
    elif ufunc in (np.add, np.multiply) and array.dtype.kind == "b":
        array = array.astype(int)
    if any(array.spans[n] for n in axes):
        if len(axes) < array.ndim or keepdims or ufunc not in _OVER_BOX:
            raise refusal(
                "A sum, a mean or a partial reduction along the axes of a box",
                "Its result would depend on the boxes. Return max, min, any or all of a whole "
                "array, or take amr.integral or amr.mean outside the compiled function.",
            )
        result = _over_box(ufunc, array)
        return result if initial is None else array.recording.call(ufunc, result, initial)
    terms = np.moveaxis(array.terms(), axes, range(-len(axes), 0))
    kept = terms.shape[: array.ndim - len(axes)]
    if initial is not None:
        start = [array.operands(array, initial)[1].terms().item()]
    else:
        is_needed = ufunc is np.add or (not terms.size and ufunc.identity is not None)
        start = [Term.of(array.recording.graph, ufunc.identity)] if is_needed else []
    totals = [functools.reduce(ufunc, [*start, *terms[(*at, ...)].flat]) for at in np.ndindex(kept)]
    shape = [1 if n in axes else length for n, length in enumerate(array.shape)]
    if not keepdims:
        shape = [length for n, length in enumerate(shape) if n not in axes]
    return array.new(totals, tuple(shape), array.dtype)


# Whether each is the maximum of the negated values.
_OVER_BOX = {np.maximum: False, np.logical_or: False, np.minimum: True, np.logical_and: True}


def _over_box(ufunc: Any, array: Array) -> Any:
    recording, is_negated = array.recording, _OVER_BOX[ufunc]
    term = functools.reduce(ufunc, array.terms().flat).as_real()
    result = recording.maximum(-term if is_negated else term, shapes.region_of(array.spans).extent)
    if is_negated:
        result = recording.call(operator.sub, 0.0, result)
    return recording.call(operator.gt, result, 0.0) if array.dtype.kind == "b" else result
