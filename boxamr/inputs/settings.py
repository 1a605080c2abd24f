"""Checked values for every declared key."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from boxamr.errors import InputError
from boxamr.inputs.keys import as_words


class Settings(Mapping[str, Any]):
    """Values by key, defaults included. Keys that take several values give tuples.

    `given` maps the keys that the inputs set to where they did, and `notes` says what had
    no effect. boxamr makes these, from `Inputs`.
    """

    def __init__(
        self, values: dict[str, Any], given: dict[str, str], dim: int, notes: list[str]
    ) -> None:
        self._values = values
        self.given = given
        self.dim = dim
        self.notes = notes

    def at_level(self, name: str, level: int) -> Any:
        """The value of a per-level key, whose last value holds for all further levels."""
        values = self[name]
        return values[min(level, len(values) - 1)]

    def section(self, prefix: str) -> dict[str, Any]:
        """The values of the keys `prefix.NAME`, by NAME."""
        start = f"{prefix}."
        return {key.removeprefix(start): v for key, v in self.items() if key.startswith(start)}

    def error(self, name: str, message: str) -> InputError:
        """An error that says where the key was set, for the caller to raise."""
        return InputError(located(self.given.get(name, ""), f"{name}: {message}"))

    def to_text(self) -> str:
        """An inputs file that gives these settings."""
        shown = {name: value for name, value in self.items() if value not in (None, ())}
        return "".join(_definition(name, value) for name, value in shown.items())

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise KeyError(f"{name} is not a declared key: add a boxamr.Key to the level's `keys`")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Settings: {self.dim}D, {len(self.given)} of {len(self)} keys given>"


def _definition(name: str, value: object) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w.:-]*(?:\([\w,]*\))?", name)
    key = name if is_plain else '"{}"'.format(name.replace('"', '""'))
    # The comma tells a list of one name from a list in quotes.
    is_lone = isinstance(value, tuple) and len(value) == 1 and re.search(r"[\s,]", str(value[0]))
    return f"{key} = {as_words(value)}{',' if is_lone else ''}\n"


def located(origin: str, message: str) -> str:
    return f"{origin}: {message}" if origin else message
