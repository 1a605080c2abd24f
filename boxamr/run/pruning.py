"""Removes a run's old checkpoints, as `amr.check_keep` asks, and never any other."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from boxamr.errors import FileError, explaining
from boxamr.io.checkpoint import Checkpoint
from boxamr.io.staging import remove
from boxamr.run.schedule import Schedule
from boxamr.run.series import Series, saved_settings

Entry = tuple[str, float]


class Pruner:
    """Knows the checkpoints that this run wrote of its own accord, before and after restarts.

    It lists them oldest first, each with the stamp that tells it from another of the same name.
    Only rank 0 uses this.
    """

    def __init__(self, series: Series, keep: int) -> None:
        self._series, self._keep = series, keep
        self._kept: list[Entry] = []

    def record(self, path: Path, is_automatic: bool) -> dict[str, Any]:
        """What the checkpoint that is about to be written says of the series in its history."""
        # One that takes the name of a checkpoint that the user asked for stays in its place.
        with suppress(FileError):
            is_automatic = is_automatic and Checkpoint(path).history.get("removable", True)
        return {"kept": self._kept, "removable": is_automatic, "directory": self._directory}

    @property
    def _directory(self) -> str:
        return os.path.realpath(self._series.directory)

    def resume(self, source: Checkpoint) -> None:
        """Take over what the run that wrote `source` had in this series."""
        is_here = os.path.realpath(source.path.parent) == self._directory
        if not is_here and source.history.get("directory") != self._directory:
            return  # a branch: whatever lies here under the same names, somebody copied
        entries = [(name, stamp) for name, stamp in source.history["kept"]]
        if not source.path.is_symlink():  # a link is a name that the user gave it
            entries.append((self._series.path_of(source).name, source.written))
        if source.history.get("removable") and self._series.has(source):
            self._kept = entries
            return
        is_vouched = "removable" in source.history and self._series.shares_prefix(source)
        found = list(self._existing(dict.fromkeys(entries)))
        for checkpoint, following in zip_longest(found, found[1:]):
            is_removable = checkpoint.history.get("removable")
            if is_removable is None:
                is_removable = is_vouched or self._was_automatic(checkpoint, following)
            if is_removable:
                self._kept.append((checkpoint.path.name, checkpoint.written))

    def _was_automatic(self, checkpoint: Checkpoint, following: Checkpoint | None) -> bool:
        """For one that does not say. The lists in those also name what a restart began from."""
        name, before = checkpoint.path.name, [name for name, _ in checkpoint.history["kept"]]
        if name in before:  # write_checkpoint() replaced the run's own
            return False
        settings = saved_settings(checkpoint)
        is_followed = following is not None and following.inputs == checkpoint.inputs
        if is_followed and "amr.restart" not in settings:
            return True
        has_stepped = bool(before) and self._series.fits(before[-1])
        return (is_followed or has_stepped) and _was_due(checkpoint)

    def prune_after(self, newest: Path) -> None:
        checkpoint = Checkpoint(newest)
        if checkpoint.history["removable"]:
            self._kept.append((newest.name, checkpoint.written))
        if self._keep > 0:
            found = list(self._existing(self._kept))
            for old in found[: -self._keep]:
                self._discard(old.path)
            self._kept = [(each.path.name, each.written) for each in found[-self._keep :]]

    def _existing(self, entries: Iterable[Sequence[Any]]) -> Iterable[Checkpoint]:
        """Those that are of this series, and still what was written under their name."""
        for name, stamp in entries:
            path = self._series.directory / name
            if self._series.fits(name) and not path.is_symlink():
                with suppress(FileError):
                    checkpoint = Checkpoint(path)
                    if checkpoint.written == stamp and self._series.has(checkpoint):
                        yield checkpoint

    def _discard(self, path: Path) -> None:
        with explaining(f"remove {path}"):
            # Renamed first, so that a kill leaves no half of a checkpoint under its name.
            hidden = path.with_name(f".{self._series.prefix}.discarded")
            remove(hidden)
            remove(path.rename(hidden))


def _was_due(checkpoint: Checkpoint) -> bool:
    """Whether its own inputs call for a checkpoint at its step."""
    settings, step, time = saved_settings(checkpoint), checkpoint.steps[0], checkpoint.time
    interval, period = int(settings["amr.check_int"]), float(settings["amr.check_per"])
    schedule = Schedule(interval, period, settings["amr.checkpoint_files_output"] == "1")
    is_end = step in (0, int(settings["max_step"])) or time == float(settings["stop_time"])
    dt = checkpoint.history["progress"]["dt"] or 0.0
    return schedule.is_due(step, time - dt, time) or (is_end and schedule.is_on)
