"""The error for what cannot be traced, which points at the user's own line."""

import inspect
import linecache
import sys
from collections.abc import Callable
from contextvars import ContextVar
from types import FrameType
from typing import Any

from boxamr.errors import BoxamrError

_LIBRARIES = {"boxamr", "numpy", "scipy", *sys.stdlib_module_names}
# The frame that runs the present trace, and the refusals so far.
_SCOPE: ContextVar[tuple[FrameType | None, list["TraceError"]]] = ContextVar("trace")


class TraceError(BoxamrError, TypeError):
    """A function does something that the compiler cannot follow."""


def is_users(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return module.startswith("boxamr.apps") or module.partition(".")[0] not in _LIBRARIES


def run_traced(function: Callable[..., Any], *arguments: Any) -> Any:
    """A refusal stands even if the user's code catches it: NumPy would not take that path."""
    refusals: list[TraceError] = []
    token = _SCOPE.set((inspect.currentframe(), refusals))
    try:
        result = function(*arguments)
    finally:
        _SCOPE.reset(token)
    for error in refusals:
        if error.__traceback__ and is_users(error.__traceback__.tb_frame):
            raise error
    return result


def refusal(what: str, advice: str) -> TraceError:
    tracer, refusals = _SCOPE.get((None, []))
    refusals.append(_located(f"{what} cannot be compiled. {advice}", tracer))
    return refusals[-1]


def _located(message: str, tracer: FrameType | None) -> TraceError:
    frame = inspect.currentframe()
    while frame and frame is not tracer and not is_users(frame):
        frame = frame.f_back
    if frame is None or frame is tracer:
        return TraceError(f"In what a compiled function returns: {message}")
    path, line = frame.f_code.co_filename, frame.f_lineno
    text = linecache.getline(path, line, frame.f_globals).strip()
    return TraceError(f"{path}, line {line}: {message}\n    {text}".rstrip())


def unknown_function(name: str) -> TraceError:
    advice = {
        "roll": "Take a shifted slice, or patch.shifted.",
        "gradient": "Take differences of shifted slices.",
        "einsum": "Write fields @ matrix, or (a * b).sum(axis=-1).",
    }.get(name, "Write it with NumPy's elementwise functions, or as np.interp in a table.")
    return refusal(f"{name} of a field", advice)
