"""A definition of a key, and how its values are parted."""

import re
from dataclasses import dataclass
from itertools import pairwise

from boxamr.inputs.text import plain

DIMENSIONS = frozenset({1, 2, 3})

_CALL = re.compile(r"\w\(.*\)", re.S)
_DECIMAL = re.compile(r"(?:[^,]*[^\w.,])?(?<![eEdD][+-])\d*,\d+(?![\d.])[^,]*")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?:,\d{3})+")


@dataclass(frozen=True)
class Entry:
    """One definition. Its values are words from a text, or objects from Python or TOML.

    Only the key's declaration tells whether `a,b` is one name or two, so both readings are kept.
    """

    name: str
    values: tuple[object, ...]
    origin: str = ""
    dims: frozenset[int] = DIMENSIONS  # those in which it counts
    has_commas: bool = False
    spelling: str = ""  # the values with their commas, and one blank wherever there were any
    as_text: str | None = None  # the value of a key that takes one piece of text, if it differs
    is_parted: bool = False  # whether quotes or a list have already told where the values end
    shares_word: bool = False  # of a command line, with the entry before


def listed_values(entry: Entry) -> tuple[object, ...]:
    """The values of a key that takes several, which may come as (1, 2), [1, 2] or "1 2"."""
    if len(entry.values) == 1 and isinstance(text := entry.values[0], str):
        inside = text[1:-1] if text[:1] + text[-1:] == "()" else text
        words = inside.replace(",", " ").split()
        if "(" not in inside and len(words) > 1 and not set(map(plain, words)) & set("+-*/^"):
            return tuple(words)
    words = [value for value in entry.values if isinstance(value, str)]
    if len(words) == len(entry.values) > 0 and words[0][:1] + words[-1][-1:] == "[]":
        return tuple(word.strip("[]") for word in words if word.strip("[]"))
    return entry.values


def check_commas(entry: Entry, integers: bool, needed: int | None) -> str | None:
    """ValueError if a comma may well lie within a number; a remark if it just might.

    `needed` is the number of values that the key takes, if that is fixed.
    """
    text = entry.spelling or " ".join(value for value in entry.values if isinstance(value, str))
    pieces = _CALL.sub("f", plain(text)).strip("()[] ").split()
    bare = [piece.rstrip(",;") for piece in pieces]
    doubtful = list(filter((_THOUSANDS if integers else _DECIMAL).fullmatch, bare))
    count = len(listed_values(entry))
    if zeros := [piece for piece in bare if re.search(r"\d,0\d", piece)]:
        doubtful, is_likely = zeros, True
    elif needed and count > len(DIMENSIONS) and not integers:
        doubtful, is_likely = [piece for piece in bare if re.search(r"\d,\d", piece)], True
    elif any(not a.endswith(",") and b[0] != "," for a, b in pairwise(pieces)):
        is_likely = True  # blanks part the values, so the commas do not
    elif needed:
        is_likely = count > needed or text.startswith(",")
    else:
        is_fraction = any(re.match(r"[+-]?0?,", piece) for piece in doubtful)
        is_likely = not integers and (doubtful == bare or is_fraction)
    if doubtful and is_likely:
        raise ValueError(
            f"the comma in {doubtful[0]} may lie within a number, or between two. Use a decimal "
            "point and no commas within numbers, and put a space between values"
        )
    if doubtful and not integers and not needed:
        return f"{doubtful[0]} is read as two values"
    return None
