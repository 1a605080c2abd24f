"""The files of a checkpoint, and the list of their sums. docs/output.md describes the format."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from boxamr.errors import FileError, NewerFormatError, explaining

FORMAT_VERSION = 1
INDEX = "index.h5"
SUMS = "SHA256SUMS"
CODE = "<f8"


def data_file(number: int) -> str:
    return f"data_{number:05d}.h5"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sums_text(sums: Mapping[str, str]) -> str:
    """The digests by file name, as sha256sum lists them."""
    return "".join(f"{sums[name]}  {name}\n" for name in sorted(sums))


def read_sums(directory: Path) -> dict[str, str]:
    path = directory / SUMS
    with explaining(f"read {path}"):
        text = path.read_text("ascii", errors="replace")
    if not re.fullmatch(r"(?:[0-9a-f]{64}  \w+\.h5\n)+", text):
        raise FileError(f"{path} is damaged")
    return {line[66:]: line[:64] for line in text.splitlines()}


def readable_version(path: Path, attributes: Mapping[str, Any], newest: int) -> int:
    if (version := int(attributes["format_version"])) > newest:
        raise NewerFormatError(
            f"{path} has format version {version}, and this boxamr reads up to version "
            f"{newest}: upgrade boxamr"
        )
    return version


def is_checkpoint(path: Path) -> bool:
    """Whether it looks like one, sound or not."""
    return any(os.path.lexists(path / name) for name in (INDEX, SUMS, data_file(0)))
