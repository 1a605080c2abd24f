"""Checks entries against declared keys, and finds every mistake in one pass."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from boxamr.errors import InputError
from boxamr.inputs.castro import GasPhysics
from boxamr.inputs.entry import Entry, check_commas, listed_values
from boxamr.inputs.expressions import Number, evaluate
from boxamr.inputs.foreign import AMREX_KEYS, check_supported, has_foreign_prefix
from boxamr.inputs.keys import REQUIRED, Key, as_words, converted, truth
from boxamr.inputs.settings import Settings, located
from boxamr.inputs.text import DEEPEST_NESTING, shortened

_MOST_MISTAKES = 20


def _is_text(key: Key) -> bool:
    return key.kind is str and not key.choices


def _matches(key: Key, name: str) -> bool:
    pattern = re.escape(key.name).replace(r"\*", r"[^.]+")
    return name in key.aliases or re.fullmatch(pattern, name) is not None


def _compact(name: str) -> str:
    """f(x, y) and f(x,y) are one key."""
    return re.sub(r"\(.*\)", lambda arguments: arguments[0].replace(" ", ""), name)


def _values_of(key: Key, entry: Entry) -> tuple[object, ...]:
    if _is_text(key) and entry.as_text is not None and key.count == "one":
        return (entry.as_text,)
    if key.count == "one" or (key.path and len(entry.values) == 1):
        return entry.values
    values = listed_values(entry)
    if _is_text(key) and entry.is_parted:
        # In a file, quotes around a whole list of fields are forgiven.
        is_fields = key.name.startswith("amr.") and all(str(v).isidentifier() for v in values)
        return values if is_fields and entry.spelling and not entry.has_commas else entry.values
    return values


class Resolution:
    def __init__(self, entries: Iterable[Entry], keys: Iterable[Key], dim: int) -> None:
        self._dim = dim
        self._keys = {key.name: key for key in keys}
        self._names = {alias: key.name for key in self._keys.values() for alias in key.aliases}
        self._spellings = {_compact(name): name for name in self._keys} | self._names
        self._entries: dict[str, Entry] = {}
        for entry in self._as_meant(list(entries)):
            if dim in entry.dims:
                self._entries.pop(self._name(entry.name), None)  # keeps them in order
                self._entries[self._name(entry.name)] = entry
        self._constants: dict[tuple[str, bool], Number] = {}
        self._evaluating: list[str] = []
        self._mistakes: list[str] = []
        self._notes: list[str] = []

    def _name(self, spelling: str) -> str:
        return self._spellings.get(spelling) or self._spellings.get(_compact(spelling), spelling)

    def _key(self, name: str) -> Key | None:
        patterns = (key for key in self._keys.values() if "*" in key.name)
        return self._keys.get(name) or next((k for k in patterns if _matches(k, name)), None)

    def _as_meant(self, entries: list[Entry]) -> Iterator[Entry]:
        """The word `name=1 n=2` is one piece of text, unless it goes on with a declared key."""
        starts = [n for n, entry in enumerate(entries) if not entry.shares_word]
        for start, end in pairwise([*starts, len(entries)]):
            first, *others = entries[start:end]
            key = self._key(self._name(first.name)) if others else None
            if key and _is_text(key) and key.count == "one":
                if any(self._key(self._name(other.name)) for other in others):
                    first = replace(first, as_text=None)
                else:
                    others = []
            yield from (first, *others)

    def _is_on(self, entry: Entry) -> bool:
        """Of another code's switch, for which a negative value means off as well."""
        try:
            first = entry.values[0] if entry.values else False
            return truth(first, lambda text, _: self._evaluate(entry, text, False) > 0) and not (
                isinstance(first, numbers.Real) and first < 0
            )
        except ValueError:
            return True

    def settings(self) -> Settings:
        values = {n: self._default(key) for n, key in self._keys.items() if "*" not in n}
        given, undeclared = {}, []
        physics = GasPhysics(self._entries, self._keys, self._dim, self._is_on)
        self._entries |= physics.translated
        self._notes += physics.notes
        for name, entry in self._entries.items():
            if name in physics.refused:
                self._mistakes.append(located(entry.origin, f"{name}: {physics.refused[name]}"))
            key = self._key(name)
            if key is None:
                undeclared.append(entry)
                continue
            given[name] = entry.origin
            try:
                check_supported(entry)
                values[name] = self._value(key, entry)
            except ValueError as error:
                self._mistakes.append(located(entry.origin, f"{entry.name}: {error}"))
        used = {name for name, _ in self._constants} | physics.obeyed
        self._sort_out([entry for entry in undeclared if entry.name not in used])
        for name, value in values.items():
            if value is REQUIRED and name not in given:
                self._mistakes.append(f"{name} is required. {self._keys[name].help}".strip())
        if self._mistakes:
            raise InputError("\n".join(self._mistakes[:_MOST_MISTAKES]))
        return Settings(values, given, self._dim, self._notes)

    def _default(self, key: Key) -> Any:
        if key.count == "one" or key.default is REQUIRED or key.default is None:
            return key.default
        if isinstance(key.default, tuple | list):
            return tuple(key.default[: self._dim] if key.count == "axis" else key.default)
        return (key.default,) * (self._dim if key.count == "axis" else 1)

    def _value(self, key: Key, entry: Entry) -> Any:
        def convert(value: object) -> Any:
            return converted(key, value, lambda text, whole: self._evaluate(entry, text, whole))

        values = _values_of(key, entry)
        if key.kind in (int, float) and (key.count != "one" or entry.spelling.startswith(",")):
            needed = {"one": 1, "axis": self._dim}.get(key.count)
            if remark := check_commas(entry, key.kind is int and key.count != "one", needed):
                self._notes.append(located(entry.origin, f"{entry.name}: {remark}"))
        if not values and key.count != "any":
            raise ValueError("it has no value")
        if key.count == "axis":
            if len(values) < self._dim:
                raise ValueError(f"it needs {self._dim} values, one per axis, not {len(values)}")
            # Surplus values are checked too: a key without a value may hide among them.
            return tuple(map(convert, values))[: self._dim]
        if key.count != "one":
            return tuple(map(convert, values))
        if len(values) > 1:
            self._note_surplus(key, entry)
            for value in values[1:]:
                convert(value)
        return convert(values[0])

    def _note_surplus(self, key: Key, entry: Entry) -> None:
        words = [value for value in entry.values if isinstance(value, str)]
        looks_split = entry.has_commas or any(word[:1] in "+-−–*/^" for word in words[1:])
        if looks_split or len(words) < len(entry.values) or _is_text(key):
            raise ValueError(
                f"it takes one value, not {shortened(as_words(entry.values))}. Use a decimal "
                "point, and put quotes around anything with spaces"
            )
        self._notes.append(located(entry.origin, f"{entry.name} takes only its first value"))

    def _evaluate(self, entry: Entry, text: str, integers: bool) -> Number:
        return evaluate(text, lambda name: self._look_up(name, entry, integers), integers)

    def _look_up(self, name: str, user: Entry, integers: bool) -> Number:
        spellings = (name, f"{user.name.rpartition('.')[0]}.{name}", f"my_constants.{name}")
        known = [self._names.get(s, s) for s in spellings if self._names.get(s, s) in self._entries]
        if not known:
            if name == "pi":
                return math.pi
            raise ValueError(f"{shortened(name)} is neither a number nor a key of these inputs")
        entry = self._entries[known[0]]
        if entry.name in self._evaluating:
            raise ValueError(f"{entry.name} is defined in terms of itself")
        if len(self._evaluating) >= DEEPEST_NESTING:
            raise ValueError(f"keys refer to one another more than {DEEPEST_NESTING} deep")
        if (entry.name, integers) not in self._constants:
            self._evaluating.append(entry.name)
            try:
                self._constants[entry.name, integers] = self._constant(entry, integers)
            finally:
                self._evaluating.pop()
        return self._constants[entry.name, integers]

    def _constant(self, entry: Entry, integers: bool) -> Number:
        match entry.values:
            case (str(text),):
                return self._evaluate(entry, text, integers)
            case (numbers.Real() as number,):
                return int(number) if isinstance(number, numbers.Integral) else float(number)
        raise ValueError(f"{entry.name} is not a single number")

    def _sort_out(self, undeclared: Sequence[Entry]) -> None:
        ignored = []
        for entry in undeclared:
            if len(self._mistakes) >= _MOST_MISTAKES:
                return
            name = entry.name
            # In another code's name space, only a slip of one letter counts as a misspelling.
            if name in AMREX_KEYS or (
                has_foreign_prefix(name) and not any(_one_slip(name, k) for k in self._known(name))
            ):
                ignored.append(name)
            elif not name.startswith("my_constants."):
                message = f"unknown key {name}. {self._suggestion(name)}"
                self._mistakes.append(located(entry.origin, message))
        if ignored:
            self._notes.append(f"these keys have no meaning here: {', '.join(ignored)}")

    def _known(self, name: str) -> list[str]:
        """The declared names, with each * filled in from the same place in `name`."""
        parts = dict(enumerate(name.split(".")))
        return [
            ".".join(parts.get(n, p) if p == "*" else p for n, p in enumerate(known.split(".")))
            for known in (*self._keys, *self._names)
        ]

    def _suggestion(self, name: str) -> str:
        known, typed = self._known(name), name.lower()[:100]
        same_ending = [k for k in known if k.rpartition(".")[2] == typed.rpartition(".")[2]]
        close = difflib.get_close_matches(typed, same_ending or known, 1, 0 if same_ending else 0.7)
        advice = "--help lists the keys; a level declares its own in `keys`."
        is_near = close and close[0].partition(".")[0] == typed.partition(".")[0]
        return f"Did you mean {close[0]}?" + ("" if is_near else f" {advice}") if close else advice


def _one_slip(typed: str, known: str) -> bool:
    """Whether one letter is wrong, missing or extra, or two neighbours are swapped."""
    same = next((n for n, (a, b) in enumerate(zip(typed, known, strict=False)) if a != b), None)
    if same is None:
        return abs(len(typed) - len(known)) <= 1
    a, b = typed[same:], known[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a[1::-1] + a[2:] == b
