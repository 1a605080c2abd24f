"""Finds what a subclass has written that would be ignored, or is a slip."""

import difflib
import dis
import inspect
import warnings
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

from boxamr.errors import InputWarning

# For those whose None would pass for an answer.
_RESULTS = {
    "tag_cells": "a boolean array of the cells to refine",
    "estimate_work": "the cost of each box",
}


def warn_of_misspellings(cls: type) -> None:
    inherited = [name for base in cls.__bases__ for name in dir(base) if name[0] != "_"]
    for name, member in vars(cls).items():
        close = difflib.get_close_matches(name, inherited, 1, 0.92)
        is_new = name not in inherited and inspect.isfunction(member)
        if close and is_new and close[0] not in vars(cls):
            message = f"{cls.__name__}.{name} is no hook. Did you mean {close[0]}?"
            warnings.warn(message, stacklevel=3)


def overrides(level: object, hook: str, base: type) -> bool:
    """Whether a subclass of `base`, or the level itself, has replaced that member."""
    inherited = inspect.getattr_static(base, hook)
    return inspect.getattr_static(level, hook) is not inherited


def _codes(member: object) -> Iterator[CodeType]:
    function = getattr(member, "fget", None) or getattr(member, "__func__", member)
    pending = [getattr(inspect.unwrap(function), "__code__", None)] if callable(function) else []
    for code in pending:
        if isinstance(code, CodeType):
            pending += code.co_consts
            yield code


def is_unused(level: object, base: type, *names: str) -> bool:
    """Whether nothing that subclasses add to `base` mentions any of the names."""
    added = (cls for cls in type(level).__mro__ if cls not in base.__mro__)
    members = (member for cls in added for member in vars(cls).values())
    return not any(set(names) & set(code.co_names) for m in members for code in _codes(m))


def refuse_foreign(level: object, base: type, **advice: str) -> None:
    """Refuse those hooks of other kinds of level that nobody would call."""
    for name, words in advice.items():
        is_own = not hasattr(base, name) or overrides(level, name, base)
        member = getattr(level, name, None)
        is_hook = callable(member) and not hasattr(member, "derived_field")
        if is_own and is_hook and is_unused(level, base, name):
            raise TypeError(f"nothing would call {type(level).__name__}.{name}: {words}")


def _forgets_to_return(function: object) -> bool:
    """Whether it works something out, and then returns nothing on every path."""
    code = next(_codes(function), None)
    if code is None or not (code.co_names or len(list(dis.get_instructions(code))) > 5):
        return False
    steps = list(dis.get_instructions(code))
    constants = [
        step if step.opname == "RETURN_CONST" else None if step.is_jump_target else before
        for before, step in zip(steps, steps[1:], strict=False)  # noqa: RUF007
        if step.opname in ("RETURN_VALUE", "RETURN_CONST")
    ]
    return bool(constants) and all(
        c and "CONST" in c.opname and c.argval is None for c in constants
    )


def warn_of_missing_returns(level: object) -> None:
    for hook, wanted in _RESULTS.items():
        if _forgets_to_return(getattr(level, hook)):
            message = f"{type(level).__name__}.{hook} has no effect: it must return {wanted}"
            warnings.warn(message, InputWarning, stacklevel=1)


def wrong_result(hook: str, wanted: str, result: object) -> TypeError:
    found = "None. Is a `return` missing?" if result is None else f"a {type(result).__name__}"
    return TypeError(f"{hook} must return {wanted}, not {found}")


def as_dict(hook: str, result: Any, wanted: str, may_be_none: bool = False) -> Mapping[str, Any]:
    if result is None and may_be_none:
        return {}
    if not isinstance(result, Mapping):
        raise wrong_result(hook, wanted, result)
    return result
