"""What a path means, as a user typed it."""

import os
from pathlib import Path

PathLike = str | os.PathLike[str]


def with_home(path: PathLike) -> str:
    """The path with the home directory in place of a leading ~, and otherwise as it is."""
    text = os.path.expanduser(path)  # noqa: PTH111 (Path would tidy it, and refuse ~name)
    # Path drops the ./ that shields a directory named ~ from being expanded later.
    is_mistakable = os.path.expanduser(Path(text)) != str(Path(text))  # noqa: PTH111
    return str(Path(text).absolute()) if is_mistakable else text


def as_path(path: PathLike) -> Path:
    return Path(with_home(path))
