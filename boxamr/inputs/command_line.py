"""Definitions from the words of a command line, whose quotes the shell has removed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from boxamr.errors import InputError
from boxamr.inputs.entry import Entry
from boxamr.inputs.grammar import NAME, Parser

_ORIGIN = "command line"
_START = re.compile(rf"\s*({NAME.pattern})\s*=")


def parse_words(parser: Parser, words: Sequence[str]) -> None:
    for group in _definitions(words):
        text = " ".join(group)
        start = _START.match(text)
        value = text[start.end() :].lstrip() if start else ""
        is_one_word = bool(value) and group[-1].endswith(value)
        if start and is_one_word and not _is_quoted(value):
            _define(parser, start[1], value)
        else:
            parser.parse_text(text, _ORIGIN, numbered=False)


def _definitions(words: Sequence[str]) -> Iterator[list[str]]:
    """The words in groups, each from a key up to the next."""
    group: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        so_far = " ".join(group)
        is_in_quotes = len(re.findall('["“”„]', so_far)) % 2 and re.search('=\\s*["“”„]', so_far)
        if group and _START.match(word + following[:1]) and not is_in_quotes:
            yield group
            group = []
        group.append(word)
    if group:
        yield group


def _is_quoted(value: str) -> bool:
    return re.match(r"""(["“”„].*["“”]|['‘].*['’])(\s+\S+\s*=.*)?$""", value, re.S) is not None


def _define(parser: Parser, name: str, value: str) -> None:
    """A key that takes one piece of text gets the whole word. For others the grammar parts it."""
    whole = Entry(name, (value,), _ORIGIN, as_text=value)
    looks_like_text = re.search(r"^[\w.~-]*/|^[A-Za-z][\w-]* ", value) and '"' not in value
    if name == "FILE" or looks_like_text:
        parser.define(whole)
        return
    parted = Parser()
    try:
        parted.parse_text(f"{name}={value}", _ORIGIN, numbered=False)
    except InputError:
        parser.define(whole)  # any other kind of key will refuse it
        return
    first, *others = parted.entries
    parser.entries.append(replace(first, as_text=value))
    parser.entries += [replace(other, shares_word=True) for other in others]
