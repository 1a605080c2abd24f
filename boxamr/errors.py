"""The exceptions and warnings that boxamr raises."""


class BoxamrError(Exception):
    """Base of the errors whose message tells the whole story, so that no traceback is needed."""


class InputError(BoxamrError, ValueError):
    """An inputs file, a key or a combination of keys cannot be used."""


class FileError(BoxamrError, OSError):
    """A plotfile or checkpoint cannot be read or written."""


class NewerFormatError(FileError):
    """A file was written by a later version of boxamr."""


class SimulationError(BoxamrError):
    """A run cannot go on, for instance because the state holds a NaN."""


class LaunchError(BoxamrError):
    """The MPI launcher and the MPI library do not belong together."""


class InputWarning(UserWarning):
    """Some inputs have no effect."""


class FileWarning(UserWarning):
    """A damaged file was passed over."""
