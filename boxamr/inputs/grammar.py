"""The grammar of AMReX's inputs files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boxamr.errors import InputError
from boxamr.inputs.conditions import Conditions
from boxamr.inputs.entry import DIMENSIONS, Entry
from boxamr.inputs.text import (
    DEEPEST_NESTING,
    INVISIBLE,
    LARGEST_TEXT,
    check_legible,
    plain,
    read_text,
    shortened,
    tidied,
)
from boxamr.paths import with_home

MOST_INCLUDES = 256
_QUOTE = "Put quotes around a value that holds ="
NAME = re.compile(r"[^\W\d](?:\([\w, ]*\)|[\w.:\-\[\]()])*+")


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    is_joined: bool = False  # to the token before


_SPACE = rf"(?:[^\S\n]|[{INVISIBLE}])"
_TOKEN = re.compile(
    rf"""(?<![^\n]){_SPACE}*(?P<comment>\#[^\n]*)
      | (?P<namelist>(?<![^\n]){_SPACE}*&[A-Za-z])
      | (?P<blank>(?<![^\n]){_SPACE}*![^\n]*|{_SPACE}+|\#[^\n]*|\\{_SPACE}*(?:\#[^\n]*)?(?:\n|\Z))
      | (?P<newline>\n) | (?P<equals>=) | (?P<comma>,)
      | "(?P<straight>(?:[^"\n]|"")*+)"
      | ["“”„](?P<curly>[^"“”„\n]*)["“”]
      | ["“”„](?P<long>(?<=")(?:[^"]|"")*+|[^"“”„]*)["“”]
      | '(?P<single>[^'\n]*)'(?![^\s,])
      | ['‘’](?P<curly_single>[^'\n]*?)['‘’](?![^\s,])
      | (?P<word>[^"“”„])""",
    re.VERBOSE,
)
_WORD_END = re.compile(r'[\s=,"()]|\\(?=[^\S\n]*(?:\n|\Z))')
_PARENTHESIS = re.compile(r"[()]")
_NAMELIST_END = re.compile(r"(?:^|[^\S\n])(?:/|&end)[^\S\n]*(?:![^\n]*)?$", re.M | re.I)


def _word_end(text: str, start: int) -> int | None:
    """Where a word ends, counting all within parentheses as part of it; None if one is open."""
    is_path = False
    while found := _WORD_END.search(text, start):
        is_path = is_path or "/" in text[start : found.start()]
        if found[0] == "=" and is_path:  # no key has a slash
            start = found.end()
            continue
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
        _Text(self, tidied(text), name, dims, numbered).parse()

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
        if len(entry.values) != 1 and entry.as_text is None:
            raise InputError(f"{entry.origin}: FILE takes one file name")
        path = Path(with_home(entry.as_text or str(entry.values[0])))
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
        self._conditions = Conditions(dims)

    def _origin(self, line: int) -> str:
        return f"{self._name}:{line}" if self._numbered else self._name

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._origin(line)}: {message}")

    def parse(self) -> None:
        line: list[_Token] = []
        for token in self._tokens():
            if token.kind in ("newline", "comment"):
                self._define(line)
                line = []
                if token.kind == "comment":
                    self._obey(token)
            else:
                line.append(token)
        self._define(line)
        if self._conditions.blocks:
            raise self._error(self._conditions.blocks[-1].line, "this #if has no #endif")

    def _tokens(self) -> Iterator[_Token]:
        text, position, line, is_joined = self._text, 0, 1, False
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
                word = re.sub(f"[{INVISIBLE}]", "", text[position:end])
                yield _Token(kind, word, line, is_joined)
            elif kind in ("comment", "newline", "equals", "comma"):
                yield _Token(kind, found[kind], line, is_joined)
            elif kind != "blank":
                quoted = found[kind] if "single" in kind else found[kind].replace('""', '"')
                yield _Token("quoted", quoted, line, is_joined)
            is_joined = kind != "blank"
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
            name = key.text if key.kind == "quoted" else plain(key.text)
            if key.kind != "quoted" and not NAME.fullmatch(name):
                raise self._error(key.line, f"{shortened(name)} is not the name of a key. {_QUOTE}")
            if all(token.kind == "comma" for token in rest):
                advice = f". {_QUOTE}" if end < len(tokens) else ""
                raise self._error(key.line, f"{name} has no value{advice}")
            if self._conditions.dims:
                self._parser.define(self._entry(name, rest, self._origin(key.line)))

    def _entry(self, name: str, tokens: list[_Token], origin: str) -> Entry:
        values = tuple(token.text for token in tokens if token.kind != "comma")
        check_legible(values if self._numbered else (), origin)
        spelling = "".join(" " * (not token.is_joined) + token.text for token in tokens).strip()
        has_quotes = any(token.kind == "quoted" for token in tokens)
        is_one_word = all(token.is_joined for token in tokens[1:]) and not has_quotes
        return Entry(
            name,
            values,
            origin,
            self._conditions.dims,
            has_commas=len(values) < len(tokens),
            spelling=spelling,
            as_text=spelling.rstrip(",") if is_one_word else None,
            is_parted=tokens[0].kind == "quoted",
        )

    def _obey(self, comment: _Token) -> None:
        try:
            self._conditions.read(comment.text, comment.line)
        except ValueError as error:
            raise self._error(comment.line, str(error)) from None
