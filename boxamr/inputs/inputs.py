"""What a user asked for, before it is checked."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Union

import numpy as np

from boxamr.errors import InputError
from boxamr.inputs.command_line import parse_words
from boxamr.inputs.entry import DIMENSIONS, Entry, listed_values
from boxamr.inputs.grammar import Parser
from boxamr.inputs.keys import Key
from boxamr.inputs.resolution import Resolution
from boxamr.inputs.settings import Settings, located
from boxamr.inputs.text import DEEPEST_NESTING, check_legible, plain, read_text, shortened, tidied
from boxamr.paths import PathLike, with_home

InputsSource = Union["Inputs", Mapping[str, Any], PathLike, None]
_TOML_PIECE = re.compile(
    r"""(?P<kept>"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}
                |"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)
      | ["“”„](?P<double>[^"“”„\n]*)["“”] | ['‘’](?P<single>[^'\n]*?)['‘’](?!\w) | [^ -~]""",
    re.VERBOSE | re.S,
)


class Inputs:
    """Definitions of keys, from a file (AMReX's grammar, or TOML), a mapping or other Inputs.

    `overrides` is a mapping, or the words of a command line. The last definition of a key wins.
    """

    def __init__(
        self, source: InputsSource = None, overrides: Mapping[str, Any] | Sequence[str] = ()
    ) -> None:
        parser = Parser()
        if isinstance(source, Inputs):
            parser.entries += source._entries  # noqa: SLF001 - a copy, with the origins
        elif isinstance(source, Mapping):
            parser.entries += _flattened(source)
        elif isinstance(source, str | os.PathLike):
            path = Path(with_home(source))
            if path.suffix.lower() == ".toml":
                parser.entries += _from_toml(path)
            else:
                parser.parse_file(path)
        elif source is not None:
            raise TypeError(f"inputs must be a mapping or a path, not {type(source).__name__}")
        if isinstance(overrides, Mapping):
            parser.entries += _flattened(overrides)
        else:
            parse_words(parser, [overrides] if isinstance(overrides, str) else list(overrides))
        self._entries: tuple[Entry, ...] = tuple(parser.entries)

    @classmethod
    def from_text(cls, text: str, name: str = "inputs") -> "Inputs":
        """From the content of a file in AMReX's grammar. Errors call it `name`."""
        parser, inputs = Parser(), cls()
        parser.parse_text(text, name)
        inputs._entries = tuple(parser.entries)
        return inputs

    @classmethod
    def from_command_line(cls, words: Sequence[str], default: InputsSource = None) -> "Inputs":
        """From `[INPUTS] [key=value ...]`, up to any `--`. Without INPUTS, `default` is used."""
        words = list(words[: words.index("--")] if "--" in words else words)
        starts_with_key = words and ("=" in words[0] or "".join(words[1:2]).startswith("="))
        if words and (not starts_with_key or os.path.isfile(with_home(words[0]))):  # noqa: PTH113
            return cls(words[0], words[1:])
        return cls(default, words)

    def dimension(self) -> int:
        """`geometry.dims`, or else the number of values in `amr.n_cell`."""
        stated = [entry for entry in self._entries if entry.name == "geometry.dims"]
        if stated:
            words = list(map(str, stated[-1].values))
            if words not in (["1"], ["2"], ["3"]):
                message = f"geometry.dims: expected 1, 2 or 3, not {shortened(' '.join(words))}"
                raise InputError(located(stated[-1].origin, message))
            return int(words[0])
        cells = {d: e for e in self._entries if e.name == "amr.n_cell" for d in e.dims}
        fitting = [d for d in sorted(cells) if len(listed_values(cells[d])) == d]
        if len(fitting) == 1:
            return fitting[0]
        if not cells:
            return min(DIMENSIONS)  # resolving reports the missing key, with any misspelling
        advice = "give it 1, 2 or 3 values, or set geometry.dims"
        message = f"amr.n_cell does not tell the dimension: {advice}"
        raise InputError(located(cells[max(cells)].origin, message))

    def resolve(self, keys: Iterable[Key], dim: int | None = None) -> Settings:
        """Check the inputs against declared keys. One InputError lists all mistakes."""
        return Resolution(self._entries, keys, dim or self.dimension()).settings()

    def __contains__(self, name: str) -> bool:
        return any(entry.name == name for entry in self._entries)

    def __getitem__(self, name: str) -> tuple[object, ...]:
        """The unchecked values of a key's last definition."""
        return {entry.name: entry.values for entry in self._entries}[name]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(entry.name for entry in self._entries))

    def __repr__(self) -> str:
        return f"<Inputs: {len(list(self))} keys>"


def _flattened(table: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Iterator[Entry]:
    if depth > DEEPEST_NESTING:
        raise InputError(f"the inputs are nested more than {DEEPEST_NESTING} deep")
    for name, value in table.items():
        if not isinstance(name, str):
            raise InputError(f"the name of a key must be a string, not {shortened(name)}")
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.", depth + 1)
        elif value is not None:
            value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            several = isinstance(value, list | tuple | range)
            yield Entry(prefix + name, tuple(value) if several else (value,), is_parted=several)


def _straightened(piece: re.Match[str]) -> str:
    """TOML's own marks in place of a word processor's, except within strings."""
    if piece["double"] is not None:
        return f'"{piece["double"]}"'
    if piece["single"] is not None:
        return f"'{piece['single']}'"
    return piece["kept"] or plain(piece[0])


def _from_toml(path: Path) -> Iterator[Entry]:
    text = _TOML_PIECE.sub(_straightened, tidied(read_text(path)))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    lines, section = {}, ""
    for number, line in enumerate(text.split("\n"), start=1):
        bare = re.sub(r"""["'\s]""", "", line)
        if heading := re.match(r"\[([\w.-]+)\]", bare):
            section = f"{heading[1]}."
        elif "=" in bare:
            lines[section + bare.partition("=")[0]] = f":{number}"
    for entry in _flattened(table):
        origin = f"{path}{lines.get(entry.name, '')}"
        check_legible(entry.values, origin)
        yield replace(entry, origin=origin)
