"""Finds what a subclass has written that would be ignored, or is a slip."""

import difflib
import dis
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from types import CodeType

from boxamr.amr.hooks import Hooks
from boxamr.amr.state import State
from boxamr.errors import InputWarning
from boxamr.inputs import Key

_NOT_FOR_SETUP = ("amr", "level", "inputs", "geometry", "dim", "states", "state", "keys")
# For those whose None would pass for an answer.
_RESULTS = {
    "tag_cells": "a boolean array of the cells to refine",
    "estimate_work": "the cost of each box",
    "boundary_values": "its values, or set them in the patch",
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
    own = getattr(level, hook)
    return callable(own) and getattr(own, "__func__", own) is not getattr(base, hook)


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


def _drops_its_values(function: object) -> bool:
    """Whether it makes a dict of values, and neither returns nor stores anything."""
    if not _forgets_to_return(function):
        return False
    steps = [step for code in _codes(function) for step in dis.get_instructions(code)]
    is_stored = any(step.opname == "STORE_SUBSCR" or step.argval == "update" for step in steps)
    return not is_stored and any(s.opname.endswith("_MAP") or s.argval == "flow" for s in steps)


def may_read_time(hook: object) -> bool:
    """Unless it is plain that it ignores its last argument, and the level's time."""
    if isinstance(hook, partial):
        return bool(getattr(hook, "reads_time", True))
    code = next(_codes(hook), None)
    if code is None or code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return True
    owner: type = type(getattr(hook, "__self__", None))
    return _names_time(code, owner)


@lru_cache(maxsize=16)
def _names_time(code: CodeType, owner: type) -> bool:
    used = {s.argval for s in dis.get_instructions(code) if isinstance(s.argval, str | tuple)}
    used |= {name for names in used if isinstance(names, tuple) for name in names}
    helpers = (getattr(owner, name, None) for name in code.co_names)
    names = (inner.co_names for helper in helpers for inner in _codes(helper))
    return bool(used & {code.co_varnames[code.co_argcount - 1], "time"}) or any(
        "time" in each for each in names
    )


def warn_of_missing_returns(level: object) -> None:
    for hook, wanted in _RESULTS.items():
        if (_drops_its_values if hook == "boundary_values" else _forgets_to_return)(
            getattr(level, hook)
        ):
            message = f"{type(level).__name__}.{hook} has no effect: it must return {wanted}"
            warnings.warn(message, InputWarning, stacklevel=1)


@contextmanager
def guarding_names(level: object, base: type) -> Iterator[None]:
    """Refuse what the class, or `setup` in the block, puts in the place of the base's members."""
    kind = type(level).__name__
    before = {name: getattr(level, name) for name in _NOT_FOR_SETUP}
    yield
    for name, value in before.items():
        now = getattr(level, name)
        if now is not value and name not in ("state", "keys"):
            raise TypeError(f"{kind}.setup replaces self.{name}, which is boxamr's: rename it")
        parts = now if isinstance(now, list | tuple) else [now]
        if now is not value and any(isinstance(part, State | Key) for part in parts):
            raise TypeError(f"setup is too late to set {name}: set it in the class {kind}")
    for name, member in vars(base).items():
        own = inspect.getattr_static(level, name)
        is_called = name in vars(Hooks) and inspect.isroutine(member) and name != "source"
        is_read = isinstance(member, property) and name != "fields"
        if (is_called or is_read) and not (callable(own) or hasattr(own, "__get__")):
            raise TypeError(f"{kind}.{name} hides boxamr's {name}: give it another name")
