"""Declarations of keys. Checks, help and the reference page all come from these."""

import difflib
import math
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from enum import Enum
from typing import Any, Literal, cast

import numpy as np

from boxamr.inputs.expressions import Number
from boxamr.inputs.text import INVISIBLE, plain, shortened
from boxamr.paths import PathLike, with_home

REQUIRED: Any = ...
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "on", ".true."), True) | dict.fromkeys(
    ("false", "f", "no", "n", "off", "none", ".false."), False
)
_KINDS = {int: "integer", float: "number", bool: "boolean", str: "word"}
_COUNTS = {"one": "", "axis": " per axis", "level": " per level", "any": " list"}


@dataclass(frozen=True)
class Key:
    """A key that inputs may set. A `*` in its name stands for any one part.

    `kind` is int, float, bool or str. Without a default the key is required. `count` says how
    many values it takes: "one", one per "axis", one per "level" (the last repeats), or "any".
    `choices` lists the allowed words, or maps them to values, whatever their case. Other
    words stay as they were typed, except that in a `path` a leading ~ is the home directory.
    """

    name: str
    kind: type
    default: Any = REQUIRED
    help: str = ""
    _: KW_ONLY
    count: Literal["one", "axis", "level", "any"] = "one"
    choices: Sequence[str] | Mapping[str, Any] = ()
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    finite: bool = True
    aliases: Sequence[str] = ()
    path: bool = False

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise TypeError(f"the kind of key {self.name} must be int, float, bool or str")
        if self.path and (self.kind is not str or self.choices):
            raise TypeError(f"key {self.name} is a path, so its kind must be str, without choices")
        if self.count not in _COUNTS:
            raise ValueError(f"the count of key {self.name} must be one of {', '.join(_COUNTS)}")


def also_in_applications(name: str) -> list[str]:
    """The spellings that Castro and AMReX's examples give to a key."""
    return [f"{prefix}.{name}" for prefix in ("castro", "cns")]


def converted(key: Key, value: object, evaluate: Callable[[str, bool], Number]) -> Any:
    """One checked value, from a word or an object. Raises ValueError with the reason."""
    if key.choices:
        return _chosen(key, value)
    if key.kind is str:
        if not isinstance(value, str | os.PathLike) or "\0" in str(value):
            hint = ": put quotes around it" if isinstance(value, numbers.Real | date) else ""
            raise ValueError(f"expected a word, not {shortened(value)}{hint}")
        return _path(value) if key.path else os.fspath(value)
    if key.kind is bool:
        return truth(value, evaluate)
    number = evaluate(value, key.kind is int) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        wanted = "an integer" if key.kind is int else "a number"
        raise ValueError(f"expected {wanted}, not {shortened(value)}")
    if abs(cast(float, number)) >= (2**63 if key.kind is int else 2**1024) and number != math.inf:
        raise ValueError(f"{shortened(value)} is too large")
    if not math.isfinite(number) and (key.finite or math.isnan(number)):
        raise ValueError(f"expected a finite number, not {shortened(value)}")
    if key.kind is int and number != math.floor(number):
        raise ValueError(f"expected an integer, not {shortened(value)}")
    return _within_range(key, key.kind(number))


def _chosen(key: Key, value: object) -> Any:
    choices = key.choices
    meanings = choices if isinstance(choices, Mapping) else {word: word for word in choices}
    for word, meaning in meanings.items():
        if plain(word).lower() == plain(str(value)).lower():
            return meaning
    close = difflib.get_close_matches(str(value).lower()[:100], list(meanings), 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise ValueError(f"{shortened(value)} is not one of {', '.join(meanings)}.{hint}")


def _within_range(key: Key, number: float) -> float:
    if (
        (key.minimum is not None and number < key.minimum)
        or (key.above is not None and number <= key.above)
        or (key.maximum is not None and number > key.maximum)
    ):
        raise ValueError(f"{number} is out of range: it must be {_range(key)}")
    return number


def _range(key: Key) -> str:
    limits = (("above", key.above), ("at least", key.minimum), ("at most", key.maximum))
    return " and ".join(f"{words} {limit}" for words, limit in limits if limit is not None)


def _path(value: PathLike) -> str:
    try:
        os.fsencode(value)
    except UnicodeEncodeError:
        raise ValueError(f"this locale cannot name the file {value!a}: use a UTF-8 one") from None
    return with_home(value)


def truth(value: object, evaluate: Callable[[str, bool], Number]) -> bool:
    try:
        if isinstance(value, str):
            word = value.lower()
            return _TRUTH[word] if word in _TRUTH else bool(evaluate(value, False))
        if isinstance(value, numbers.Real | np.bool_):
            return bool(value)
    except ValueError:
        pass
    raise ValueError(f"expected true or false (or 1, 0, yes, no, on, off), not {shortened(value)}")


def as_words(value: object) -> str:
    """A value as an inputs file would give it."""
    if isinstance(value, tuple | list):
        return " ".join(map(as_words, value))
    if isinstance(value, Enum):
        return value.name.lower()
    if isinstance(value, bool):
        return str(int(value))
    text = str(value)
    needs_quotes = re.search(rf"""^$|[\s=,#()\[\]\\'‘’"“”„{INVISIBLE}]""", text)
    return '"{}"'.format(text.replace('"', '""')) if needs_quotes else text


def describe_keys(keys: Iterable[Key], markdown: bool = False) -> str:
    """The keys with their types, defaults and meanings, for a terminal or as a table."""
    lines = ["| Key | Values | Default | Meaning |", "|---|---|---|---|"] if markdown else []
    for key in {key.name: key for key in keys}.values():
        values = ", ".join(key.choices) or ("path" if key.path else _KINDS[key.kind])
        values += _COUNTS[key.count]
        values += f", {_range(key)}" if _range(key) else ""
        unset = "required" if key.default is REQUIRED else "none"
        default = unset if key.default in (REQUIRED, None, ()) else as_words(key.default)
        meaning = key.help + (f" Also: {', '.join(key.aliases)}." if key.aliases else "")
        if markdown:
            lines.append(f"| `{key.name}` | {values} | {default} | {meaning} |")
        else:
            lines.append(f"  {key.name} = {default}  ({values})")
            lines += textwrap.wrap(meaning, 96, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)
