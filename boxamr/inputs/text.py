"""Reads a text file, whichever editor or word processor has touched it."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from boxamr.errors import InputError

LARGEST_TEXT = 2**20
DEEPEST_NESTING = 16
INVISIBLE = "\ufeff\u200b\x1a"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Typographic marks as Windows-1252 bytes, left over from decoding UTF-8.
_STRAY_BYTES = str.maketrans("\udc93\udc94\udc91\udc92\udc96\udca0", "“”‘’–\xa0")
_LOOKALIKES = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\xa0", " ")
    | dict.fromkeys(INVISIBLE)
)


def shortened(text: object) -> str:
    """For quoting in a message."""
    shown = repr(text)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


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


def tidied(text: str) -> str:
    """With Unix line ends, and without a byte order mark."""
    return re.sub(r"\r\n?", "\n", text).translate(_STRAY_BYTES).removeprefix("\ufeff")


def plain(text: str) -> str:
    """With ASCII in place of typographic quotes and minus signs. Not for a user's own text."""
    return text.translate(_LOOKALIKES)
