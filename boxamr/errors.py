"""The exceptions and warnings that boxamr raises."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class BoxamrError(Exception):
    """Base of the errors whose message tells the whole story, so that no traceback is needed."""


class InputError(BoxamrError, ValueError):
    """An inputs file, a key or a combination of keys cannot be used."""


class TooLargeError(InputError, MemoryError):
    """What was asked for cannot fit in the job's memory."""


class FileError(BoxamrError, OSError):
    """A plotfile or checkpoint cannot be read or written."""


class NewerFormatError(FileError):
    """A file was written by a later version of boxamr."""


class SimulationError(BoxamrError):
    """A run cannot go on, for instance because the state holds a NaN."""


class ConvergenceError(SimulationError):
    """A solve missed its tolerance. `residuals` has the norms before and after each iteration."""

    def __init__(self, message: str, residuals: Sequence[float] = ()) -> None:
        super().__init__(message)
        self.residuals = tuple(residuals)


class LaunchError(BoxamrError):
    """The MPI launcher and the MPI library do not belong together, or a worker used MPI."""


class InputWarning(UserWarning):
    """Some inputs have no effect."""


class SolverWarning(UserWarning):
    """A solver changed the problem so that it has a solution, or a run lives on retries."""


class FileWarning(UserWarning):
    """A damaged file was passed over, or a format could not hold all that was written."""


@contextmanager
def explaining(action: str) -> Iterator[None]:
    """Turn an OSError into a FileError that says "cannot <action>", and why."""
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"cannot {action}: {error.strerror or error}") from None
