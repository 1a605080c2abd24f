"""What `u[mask]` gives: all the values, of which only the chosen ones will ever be stored."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from boxamr.compiler.refusals import refusal

Array = Any  # a SymbolicArray, whose indexing makes these

_ELEMENTWISE = {np.where, np.clip, np.interp, np.copy, np.zeros_like, np.ones_like, np.full_like}


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise refusal(
        "This use of the cells that a mask chooses",
        "They can be combined with numbers and with cells of the same mask, and be stored through "
        "that mask. Otherwise write np.where(mask, a, b).",
    )


class Selection(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, values: Array, mask: Array) -> None:
        self._values, self._mask = values, mask

    def under(self, mask: Array) -> Array:
        """The values, if that is the mask that chose them."""
        own, other = ([term.ref for term in each.terms().flat] for each in (self._mask, mask))
        return self._values if own == other and self._mask.shape == mask.shape else _refuse()

    def _opened(self, value: Any) -> Any:
        if isinstance(value, Selection):
            return value.under(self._mask)
        if isinstance(value, tuple):
            return tuple(map(self._opened, value))
        return _refuse() if isinstance(value, type(self._values)) else value

    def _apply(self, function: Callable[..., Any], args: Any, options: Any) -> "Selection":
        named = {name: self._opened(value) for name, value in options.items()}
        return Selection(function(*self._opened(args), **named), self._mask)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or any(isinstance(x, np.ndarray) and x.ndim for x in inputs):
            _refuse()
        return self._apply(ufunc, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self._apply(function, args, options) if function in _ELEMENTWISE else _refuse()

    __array__ = __bool__ = __float__ = __len__ = __getitem__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            _refuse()
        raise AttributeError(f"an array has no attribute {name!r}")
