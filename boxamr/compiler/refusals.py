"""The error for what cannot be traced, which points at the user's own line."""

import inspect
import linecache
import sys
from types import FrameType

from boxamr.errors import BoxamrError

_LIBRARIES = {"boxamr", "numpy", "scipy", *sys.stdlib_module_names}


class TraceError(BoxamrError, TypeError):
    """A function does something that the compiler cannot follow."""


def _is_users(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return module.startswith("boxamr.apps") or module.partition(".")[0] not in _LIBRARIES


def refusal(what: str, advice: str) -> TraceError:
    message = f"{what} cannot be compiled. {advice}"
    frame = inspect.currentframe()
    while frame and not _is_users(frame):
        frame = frame.f_back
    if frame is None:
        return TraceError(message)
    path, line = frame.f_code.co_filename, frame.f_lineno
    text = linecache.getline(path, line, frame.f_globals).strip()
    return TraceError(f"{path}, line {line}: {message}\n    {text}".rstrip())


def unknown_function(name: str) -> TraceError:
    advice = {
        "roll": "Take a shifted slice, or patch.shifted.",
        "gradient": "Take differences of shifted slices.",
        "matmul": "Write (a * b).sum(axis=-1).",
        "dot": "Write (a * b).sum(axis=-1).",
        "einsum": "Write (a * b).sum(axis=-1).",
    }.get(name, "Write it with NumPy's elementwise functions, or as np.interp in a table.")
    return refusal(f"{name} of a field", advice)
