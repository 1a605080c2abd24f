"""Says which outputs are a live run's, so that a second run on them is refused."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from boxamr.errors import FileError, FileWarning
from boxamr.inputs import Settings
from boxamr.io.locks import Lock, LockedError, lock
from boxamr.io.staging import check_writable
from boxamr.parallel import Communicator
from boxamr.paths import as_path
from boxamr.run.schedule import Schedule
from boxamr.run.series import Series


class InUseError(FileError):
    """Another live run writes the same output."""


@dataclass(frozen=True)
class Claim:
    """The files `shown`, which `key` names. A lock on a hidden file beside them stands for them."""

    directory: Path
    name: str
    shown: str
    key: str


def series_claim(series: Series) -> Claim:
    shown = str(series.directory / f"{series.prefix}*")
    return Claim(series.directory, series.prefix, shown, series.key)


def scheduled_claims(inputs: Settings) -> list[Claim]:
    """What a run of these settings is sure to write."""
    claims = []
    checkpoints = Schedule.of_checkpoints(inputs)
    if checkpoints.is_on or (checkpoints.allowed and inputs["amr.max_wall_seconds"] is not None):
        claims.append(series_claim(Series(inputs, "amr.check_file")))
    if Schedule.of_plots(inputs).is_on:
        claims.append(series_claim(Series(inputs, "amr.plot_file")))
    has_probes = any(key.startswith("amr.probe.") for key in inputs.given)
    if inputs["amr.diag_int"] > 0 and (inputs["amr.diag_integrals"] or has_probes):
        path = as_path(inputs["amr.output_dir"]) / inputs["amr.diag_file"]
        claims.append(Claim(path.parent, path.name, str(path), "amr.diag_file"))
    return claims


def standalone_claim(inputs: Settings) -> Claim:
    """An App may write anything to its directory. Only a name for its plotfile sets it apart."""
    directory = as_path(inputs["amr.output_dir"])
    if "amr.plot_file" not in list(inputs):
        return Claim(directory, "summary.json", str(directory / "summary.json"), "")
    path = directory / str(inputs["amr.plot_file"])
    return Claim(path.parent, path.name, str(path), "amr.plot_file")


class Claims:
    """Those that one user holds. Users in one process never refuse each other.

    All methods are collective, and rank 0 has the locks.
    """

    def __init__(self, comm: Communicator) -> None:
        self._comm, self._has_warned = comm, False
        self._locks: dict[Claim, Lock | None] = {}

    def take(self, claims: Sequence[Claim]) -> None:
        """Take or renew all of them, or raise InUseError and take none."""
        for directory in dict.fromkeys(c.directory for c in claims if c not in self._locks):
            check_writable(directory, self._comm)

        def take_all() -> None:
            locks: dict[Claim, Lock | None] = {}
            try:
                for claim in claims:
                    locks[claim] = self._lock(claim)
                self._locks |= locks
            finally:
                locks.clear()  # or a traceback would keep them

        if claims:
            self._comm.on_root(take_all, FileError, FileWarning)
        self._locks = dict.fromkeys(claims) | self._locks

    def _lock(self, claim: Claim) -> Lock | None:
        try:
            return lock(claim.directory / f".{claim.name}.lock")
        except LockedError as holder:
            raise InUseError(
                f"another run{f' ({holder})' if str(holder) else ''} is writing {claim.shown}. "
                "Let it end, or give this one another "
                + " or ".join(filter(None, ["amr.output_dir", claim.key]))
            ) from None
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                cause = f"cannot lock files in {claim.directory} ({error.strerror})"
                message = f"{cause}, so a second run on the same outputs would not be refused"
                warnings.warn(message, FileWarning, stacklevel=1)
            return None

    def take_existing(self, claims: Sequence[Claim]) -> None:
        """As `take`, but creates no directory: where there is none, there is no other run."""
        found = self._comm.on_root(lambda: [c for c in claims if os.access(c.directory, os.W_OK)])
        self.take(found)

    def release(self) -> None:
        self._locks.clear()

    @contextmanager
    def releasing(self) -> Iterator[None]:
        """Gives up at the end of the block those that were taken in it."""
        before = set(self._locks)
        try:
            yield
        finally:
            for claim in set(self._locks) - before:
                del self._locks[claim]
