"""Numbers that are the same in every cell, such as dt.

Their arithmetic never reaches the machine code. It is recorded, and Python repeats it for each
call, with exactly the bits of the untraced function.
"""

import math
import numbers
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from boxamr.compiler.refusals import TraceError, refusal
from boxamr.compiler.selections import Selection

_Entry = tuple[int, Callable[..., Any], tuple[int, ...]]
_PLAIN = (int, float, np.number, np.bool_)


class Tape:
    """The entries that follow from a reduction are late: they are known only after the loops."""

    def __init__(self) -> None:
        self.values: list[Any] = []  # as they were when traced; made up, for late ones
        self.inputs: dict[str, int] = {}
        self.late: set[int] = set()
        self._early_entries: list[_Entry] = []
        self._late_entries: list[_Entry] = []
        self._decided: set[int] = set()
        self._places: dict[Hashable, int] = {}

    def hold(self, key: Hashable, value: Any) -> int:
        place = self._places.setdefault(key, len(self.values))
        if place == len(self.values):
            self.values.append(value)
        return place

    def apply(self, function: Callable[..., Any], args: tuple[int, ...]) -> int:
        if (function, args) not in self._places:
            values = [self.values[arg] for arg in args]
            if self.late.isdisjoint(args):
                place = self.hold((function, args), function(*values))
                self._early_entries.append((place, function, args))
            else:
                with np.errstate(all="ignore"):
                    place = self.hold((function, args), function(*values))
                self._late_entries.append((place, function, args))
                self.late.add(place)
        return self._places[function, args]

    def decide(self, function: Callable[[Any], Any], arg: int) -> Any:
        """The present outcome, under which alone the tape is valid from now on."""
        place = self.apply(function, (arg,))
        self._decided.add(place)
        return self.values[place]

    def replay(self, given: Mapping[str, Any]) -> list[Any] | None:
        """The values of the early entries, or None if a decision now goes another way."""
        values = self.values.copy()
        for name, place in self.inputs.items():
            if isinstance(given[name], int) != isinstance(values[place], int):
                return None
            values[place] = given[name]
        for place, function, args in self._early_entries:
            value = function(*[values[arg] for arg in args])
            if place in self._decided and value != values[place]:
                return None
            values[place] = value
        return values

    def complete(self, values: list[Any]) -> None:
        """Work out the late entries, once the reductions among the values are set."""
        if self._late_entries:
            with np.errstate(all="ignore"):
                for place, function, args in self._late_entries:
                    values[place] = function(*[values[arg] for arg in args])


class Recorder(Protocol):
    """What symbols need of their Recording."""

    tape: Tape

    def place_on_tape(self, value: Any) -> int: ...
    def array(self, value: Any, beside: Sequence[Any] = ()) -> Any: ...
    def stand_in_for(self, reduction: "Uniform") -> float: ...


def _exactly(value: Any) -> str:
    return float(value).hex()


def _scalar_result(function: Callable[..., Any], *args: Any) -> Any:
    return function(*args)[()]


def _each_box(function: Callable[..., Any], *args: Any) -> Any:
    """For what means something else on arrays, or has other bits there, as a power does."""
    return np.array([function(*each) for each in np.broadcast(*args)]).reshape(
        np.broadcast(*args).shape
    )[()]


_WHERE = partial(_scalar_result, np.where)
_LATE_POWER = partial(_each_box, operator.pow)


def _operator(function: Callable[..., Any], ufunc: np.ufunc, reflected: bool = False) -> Any:
    def method(self: "Uniform", *other: Any) -> Any:
        args = (*other, self) if reflected else (self, *other)
        if not all(isinstance(arg, (Uniform, *_PLAIN)) for arg in other):
            return ufunc(*args) if _is_array(*other) else NotImplemented
        is_late = any(isinstance(arg, Uniform) and arg.is_late for arg in args)
        return self.apply(_LATE_POWER if is_late and function is operator.pow else function, args)

    return method


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array_ufunc__")


def _decision(function: Callable[[Any], Any]) -> Any:
    return lambda self: self.decide(function)


class Uniform:
    """Stands for a number. Whatever asks for its value gets it, and so narrows the trace."""

    def __init__(self, recording: Recorder, place: int) -> None:
        self.recording, self.place = recording, place

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that isinstance decides as it would on the number."""
        return type(self.recording.tape.values[self.place])

    @property
    def is_late(self) -> bool:
        return self.place in self.recording.tape.late

    def apply(self, function: Callable[..., Any], args: Sequence[Any]) -> "Uniform":
        places = tuple(map(self.recording.place_on_tape, args))
        return Uniform(self.recording, self.recording.tape.apply(function, places))

    def decide(self, function: Callable[[Any], Any]) -> Any:
        if self.is_late:
            raise late_refusal()
        return self.recording.tape.decide(function, self.place)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(x, Selection) for x in inputs):
            return NotImplemented
        # NumPy's scalars arrive as arrays without axes when they are compared.
        inputs = tuple(x[()] if isinstance(x, np.ndarray) else x for x in inputs)
        are_numbers = all(isinstance(x, (Uniform, *_PLAIN)) for x in inputs)
        if are_numbers and method == "__call__" and ufunc.nout == 1 and not options:
            return self.apply(ufunc, inputs)
        return self.recording.array(self).__array_ufunc__(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if Selection in types:
            return NotImplemented
        if all(isinstance(x, (Uniform, *_PLAIN)) for x in args) and not options:
            if function in (np.shape, np.ndim):
                return function(0.0)
            if function is np.where:
                return self.apply(_WHERE, args)
            is_late = any(isinstance(x, Uniform) and x.is_late for x in args)
            return self.apply(partial(_each_box, function) if is_late else function, args)
        return self.recording.array(self).__array_function__(function, types, args, options)

    __add__, __radd__ = (_operator(operator.add, np.add, r) for r in (False, True))
    __sub__, __rsub__ = (_operator(operator.sub, np.subtract, r) for r in (False, True))
    __mul__, __rmul__ = (_operator(operator.mul, np.multiply, r) for r in (False, True))
    __truediv__, __rtruediv__ = (_operator(operator.truediv, np.divide, r) for r in (False, True))
    __floordiv__, __rfloordiv__ = (
        _operator(operator.floordiv, np.floor_divide, r) for r in (False, True)
    )
    __mod__, __rmod__ = (_operator(operator.mod, np.remainder, r) for r in (False, True))
    __pow__, __rpow__ = (_operator(operator.pow, np.power, r) for r in (False, True))
    __and__ = __rand__ = _operator(operator.and_, np.bitwise_and)
    __or__ = __ror__ = _operator(operator.or_, np.bitwise_or)
    __xor__ = __rxor__ = _operator(operator.xor, np.bitwise_xor)
    __lt__, __le__ = _operator(operator.lt, np.less), _operator(operator.le, np.less_equal)
    __gt__, __ge__ = _operator(operator.gt, np.greater), _operator(operator.ge, np.greater_equal)
    __eq__, __ne__ = _operator(operator.eq, np.equal), _operator(operator.ne, np.not_equal)
    __neg__, __pos__ = _operator(operator.neg, np.negative), _operator(operator.pos, np.positive)
    __abs__, __invert__ = _operator(abs, np.absolute), _operator(operator.invert, np.invert)
    __bool__, __int__, __trunc__ = _decision(bool), _decision(int), _decision(math.trunc)
    __floor__, __ceil__ = _decision(math.floor), _decision(math.ceil)
    __index__ = _decision(operator.index)

    def __float__(self) -> float:
        if self.is_late:
            return self.recording.stand_in_for(self)
        return float.fromhex(self.decide(_exactly))

    def item(self) -> "Uniform":
        return self

    def __round__(self, digits: int | None = None) -> Any:
        return self.decide(round) if digits is None else round(float(self), digits)

    def __hash__(self) -> int:
        return hash(float(self))

    def __format__(self, form: str) -> str:
        return format(float(self), form)

    def __getattr__(self, name: str) -> Any:
        """An array of objects calls np.sqrt as the method `sqrt` of each."""
        if isinstance(getattr(np, name, None), np.ufunc):
            return partial(getattr(np, name), self)
        raise AttributeError(f"a number has no attribute {name!r}")

    def __repr__(self) -> str:
        return "<a reduction>" if self.is_late else repr(self.recording.tape.values[self.place])


numbers.Real.register(Uniform)


def late_refusal() -> TraceError:
    return refusal(
        "This use of a reduction over the box",
        "Its result can only go through arithmetic and be returned. Keep it out of arrays, write "
        "np.minimum, np.maximum or np.where for min, max or `if`, and any float() last.",
    )
