"""The grammar of AMReX's inputs files."""

import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from boxamr.errors import InputError
from boxamr.io.inputs.text import LARGEST_TEXT, check_legible, plain, read_text

DIMENSIONS = frozenset({1, 2, 3})
DEEPEST_NESTING = 16
MOST_INCLUDES = 256


@dataclass(frozen=True)
class Entry:
    """One definition. Its values are words from a text, or objects from Python or TOML."""

    name: str
    values: tuple[object, ...]
    origin: str = ""
    dims: frozenset[int] = DIMENSIONS  # those in which it counts
    has_commas: bool = False


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


_TOKEN = re.compile(
    r"""(?P<directive>(?<![^\n])[^\S\n]*\#[^\S\n]*
            (?:(?:if|elif)[^\S\n]+\(?[^\S\n]*AMREX_SPACEDIM\b[^\n]*
              |(?:else|endif)[^\S\n]*(?:(?:\#|//)[^\n]*)?(?![^\n])))
      | (?P<namelist>(?<![^\n])[^\S\n]*&[A-Za-z])
      | (?P<blank>(?<![^\n])[^\S\n]*![^\n]*|[^\S\n]+|\#[^\n]*|\\[^\S\n]*(?:\#[^\n]*)?(?:\n|\Z))
      | (?P<newline>\n) | (?P<equals>=) | (?P<comma>,)
      | "(?P<quoted>[^"]*)" | '(?P<single>[^'\n]*)'(?![^\s,])
      | (?P<word>[^"])""",
    re.VERBOSE,
)
_WORD_END = re.compile(r'[\s=,"()]|\\(?=[^\S\n]*(?:\n|\Z))')
_PARENTHESIS = re.compile(r"[()]")
_NAMELIST_END = re.compile(r"(?:^|[^\S\n])(?:/|&end)[^\S\n]*(?:![^\n]*)?$", re.M | re.I)
_CONDITION = re.compile(r"AMREX_SPACEDIM\s*([<>=!]=|[<>])\s*(\d)[\s)]*(?:#.*|//.*)?$")
_NAME = re.compile(r"[A-Za-z_][\w.:\-\[\]()]*", re.ASCII)
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}


def shortened(text: object) -> str:
    """For quoting in a message."""
    shown = repr(text)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def _word_end(text: str, start: int) -> int | None:
    """Where a word ends, counting all within parentheses as part of it; None if one is open."""
    while found := _WORD_END.search(text, start):
        if found[0] not in "()":
            return found.start()
        depth = 0
        for bracket in _PARENTHESIS.finditer(text, found.start()):
            depth += 1 if bracket[0] == "(" else -1
            if depth <= 0:
                start = bracket.end()
                break
        else:
            return None
    return len(text)


class Parser:
    """Collects the entries of some texts and of the files that they include."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._open_files: list[Path] = []
        self._includes = 0
        self._characters = 0

    def parse_file(self, path: Path, dims: frozenset[int] = DIMENSIONS) -> None:
        text = read_text(path)
        if any(path.samefile(other) for other in self._open_files):
            cycle = " -> ".join(map(str, [*self._open_files, path]))
            raise InputError(f"the inputs files include one another: {cycle}")
        self._open_files.append(path)
        self.parse_text(text, str(path), dims)
        self._open_files.pop()

    def parse_text(
        self, text: str, name: str, dims: frozenset[int] = DIMENSIONS, numbered: bool = True
    ) -> None:
        self._characters += len(text)
        if self._characters > LARGEST_TEXT:
            raise InputError(f"{name}: the inputs, with all they include, pass the limit of 1 MiB")
        _Text(self, plain(text), name, dims, numbered).parse()

    def define(self, entry: Entry) -> None:
        if entry.name != "FILE":
            self.entries.append(entry)
            return
        self._includes += 1
        if len(self._open_files) >= DEEPEST_NESTING or self._includes > MOST_INCLUDES:
            raise InputError(
                f"{entry.origin}: too many includes: the limits are {DEEPEST_NESTING} deep and "
                f"{MOST_INCLUDES} in all"
            )
        if len(entry.values) != 1:
            raise InputError(f"{entry.origin}: FILE takes one file name")
        path = Path(str(entry.values[0]))
        # AMReX looks in the working directory alone; the including file's is a fallback.
        places = [path, *(including.parent / path for including in self._open_files[-1:])]
        found = next((place for place in places if _is_file(place)), None)
        if found is None:
            raise InputError(f"{entry.origin}: FILE: there is no file {shortened(str(path))}")
        self.parse_file(found, entry.dims)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


class _Text:
    def __init__(self, parser: Parser, text: str, name: str, dims: frozenset[int], numbered: bool):
        self._parser, self._text, self._name, self._numbered = parser, text, name, numbered
        self._dims = dims
        # Per open #if: its line, the dimensions around it, and those that no branch has taken.
        self._branches: list[tuple[int, frozenset[int], frozenset[int]]] = []

    def _origin(self, line: int) -> str:
        return f"{self._name}:{line}" if self._numbered else self._name

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._origin(line)}: {message}")

    def parse(self) -> None:
        line: list[_Token] = []
        for token in self._tokens():
            if token.kind in ("newline", "directive"):
                self._define(line)
                line = []
                if token.kind == "directive":
                    self._obey(token)
            else:
                line.append(token)
        self._define(line)
        if self._branches:
            raise self._error(self._branches[-1][0], "this #if has no #endif")

    def _tokens(self) -> Iterator[_Token]:
        text, position, line = self._text, 0, 1
        while position < len(text):
            found = _TOKEN.match(text, position)
            if found is None or found.lastgroup is None:
                raise self._error(line, 'this " is never closed')
            kind, end = found.lastgroup, found.end()
            if kind == "namelist":
                closing = _NAMELIST_END.search(text, end)
                if closing is None:
                    raise self._error(line, "this namelist has no closing /")
                end = closing.end()
            elif kind == "word":
                word_end = _word_end(text, position)
                if word_end is None:
                    raise self._error(line, "this ( is never closed")
                end = word_end
                yield _Token(kind, text[position:end], line)
            elif kind != "blank":
                yield _Token(kind, found[kind], line)
            line += text.count("\n", position, end)
            position = end

    def _define(self, tokens: list[_Token]) -> None:
        """Define the keys of one logical line."""
        if not tokens:
            return
        starts = [n - 1 for n, token in enumerate(tokens) if token.kind == "equals"]
        if not starts or starts[0] != 0:
            raise self._error(
                tokens[0].line,
                f"expected key = value, but found {shortened(tokens[0].text)} on its own. "
                "To continue the values of the line before, end that line with \\",
            )
        for start, end in zip(starts, [*starts[1:], len(tokens)], strict=True):
            key, rest = tokens[start], tokens[start + 2 : end]
            if key.kind != "word" or not _NAME.fullmatch(key.text):
                raise self._error(key.line, f"{shortened(key.text)} is not the name of a key")
            values = tuple(token.text for token in rest if token.kind != "comma")
            if not values:
                raise self._error(key.line, f"{key.text} has no value")
            if self._dims:
                origin = self._origin(key.line)
                check_legible(values if self._numbered else (), origin)
                has_commas = len(values) < len(rest)
                self._parser.define(Entry(key.text, values, origin, self._dims, has_commas))

    def _obey(self, directive: _Token) -> None:
        words = directive.text.strip()[1:].lstrip()
        if words.startswith("if"):
            if len(self._branches) >= DEEPEST_NESTING:
                raise self._error(directive.line, f"#if is nested more than {DEEPEST_NESTING} deep")
            self._branches.append((directive.line, self._dims, self._dims))
        elif not self._branches:
            if re.match(r"\s*#e", directive.text):
                raise self._error(directive.line, f"#{words.split()[0]} has no #if")
            return  # "# else" outside a conditional is a comment
        line, around, untaken = self._branches.pop()
        if words.startswith("endif"):
            self._dims = around
            return
        self._dims = untaken
        if not words.startswith("else"):
            condition = _CONDITION.search(words)
            if condition is None:
                raise self._error(directive.line, "expected a test such as AMREX_SPACEDIM == 2")
            holds = _COMPARISONS[condition[1]]
            self._dims = frozenset(dim for dim in untaken if holds(dim, int(condition[2])))
        self._branches.append((line, around, untaken - self._dims))
