"""Reads a text file, whichever editor or word processor has touched it."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from boxamr.errors import InputError

LARGEST_TEXT = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    # The escapes are the same characters as Windows-1252 bytes, left over from decoding UTF-8.
    dict.fromkeys("“”„\udc93\udc94", '"')
    | dict.fromkeys("‘’\udc91\udc92", "'")
    | dict.fromkeys("−–\udc96", "-")
    | dict.fromkeys("\xa0\udca0", " ")
    | dict.fromkeys("\ufeff\u200b\x1a")
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_TEXT + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the inputs file {path}: {reason}") from None
    if len(content) > LARGEST_TEXT:
        raise InputError(f"{path} is too large for an inputs file: the limit is 1 MiB")
    text = _decode(content)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text


def _decode(content: bytes) -> str | None:
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    try:
        return content.decode(encodings[0] if encodings else "utf-8", "surrogateescape")
    except UnicodeDecodeError:
        return None


def check_legible(values: Iterable[object], origin: str) -> None:
    """Comments may be in any code page. In a value it would have to be guessed."""
    if re.search("[\udc80-\udcff]", "".join(map(str, values))):
        raise InputError(f"{origin}: this value is not in UTF-8: save the file as UTF-8")


def plain(text: str) -> str:
    """With Unix line ends, and ASCII in place of typographic quotes and minus signs."""
    return re.sub(r"\r\n?", "\n", text).translate(_LOOKALIKES)
