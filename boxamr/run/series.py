"""The numbered outputs of one job: their names, and which of those on disk belong to it.

A name alone does not tell: chk_1100004 is step 100004 of chk_1, or step 4 of chk_11. So an output
records the width of its number, and belongs to the series whose prefix is the rest of its name.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from boxamr.errors import FileError
from boxamr.inputs import Settings
from boxamr.io import json_data
from boxamr.io.checkpoint import Checkpoint, is_checkpoint
from boxamr.io.hdf5 import reading
from boxamr.paths import as_path

HISTORY_FILE = "boxamr_history.json"


class Series:
    """The outputs in `directory` that are named `prefix` and a step, as `key` asks."""

    def __init__(self, inputs: Settings, key: str) -> None:
        first = as_path(inputs["amr.output_dir"]) / f"{inputs[key]}0"
        self.key, self.directory, self.prefix = key, first.parent, first.name[:-1]
        self._digits: int = inputs["amr.file_name_digits"]

    def path(self, step: int, digits: int | None = None) -> Path:
        return self.directory / f"{self.prefix}{step:0{digits or self._digits}d}"

    def free_path(self, step: int) -> Path:
        """The name for a step, with more zeros if the usual one is an output of another series."""
        paths = (self.path(step, digits) for digits in count(self._digits))
        return next(path for path in paths if self._prefix_of(path) in (None, self.prefix))

    def record(self, path: Path, step: int) -> dict[str, Any]:
        """What an output under a name from `free_path` says of itself."""
        return {"step": step, "digits": len(path.name) - len(self.prefix)}

    def fits(self, name: str) -> bool:
        """Whether the name could be of this series."""
        return re.fullmatch(f"{re.escape(self.prefix)}[0-9]+", name) is not None

    def path_of(self, checkpoint: Checkpoint) -> Path:
        """Where it would lie if it were of this series."""
        return self.path(checkpoint.steps[0], _digits_of(checkpoint))

    def has(self, checkpoint: Checkpoint) -> bool:
        return self.path_of(checkpoint) == checkpoint.path

    def shares_prefix(self, checkpoint: Checkpoint) -> bool:
        """Whether the run that wrote it, under whatever name, had this prefix."""
        written = saved_settings(checkpoint).get("amr.check_file")
        return written is not None and Path(f"{written}0").name[:-1] == self.prefix

    @staticmethod
    def _prefix_of(path: Path) -> str | None:
        """None if there is no output, or if it does not tell."""
        with suppress(OSError, ValueError, KeyError):
            if is_checkpoint(path):
                checkpoint = Checkpoint(path)
                step, digits = checkpoint.steps[0], _digits_of(checkpoint)
            elif path.exists():
                history = json_data.loads((path / HISTORY_FILE).read_text("utf-8"))
                step, digits = history["step"], history["digits"]
            elif (single := Path(f"{path}.vtkhdf")).exists():
                with reading(single) as file:
                    step, digits = file.attrs["step"], file.attrs["digits"]
            else:
                return None
            if path.name.endswith(number := f"{step:0{digits}d}"):
                return path.name.removesuffix(number)
        return None

    def candidates(self) -> list[Path]:
        try:
            return [path for path in self.directory.iterdir() if self.fits(path.name)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise FileError(f"cannot list {self.directory}: {error.strerror}") from None


def saved_settings(checkpoint: Checkpoint) -> Mapping[str, str]:
    """The words of each key in a checkpoint's inputs."""
    lines = (line.partition(" = ") for line in checkpoint.inputs.splitlines())
    return {key: words.strip('"') for key, _, words in lines}


def _digits_of(checkpoint: Checkpoint) -> int:
    digits = checkpoint.history.get("digits")
    return int(digits or saved_settings(checkpoint).get("amr.file_name_digits", 1))
