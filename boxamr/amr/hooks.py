"""All that the framework may call on the user's level, and the checks of what comes back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import WRAPPER_ASSIGNMENTS, partial
from types import FunctionType
from typing import Any, Protocol, TypeVar, cast

from numpy.typing import ArrayLike

from boxamr._kernels import Floats
from boxamr.amr.patch import Patch
from boxamr.checks import wrong_result
from boxamr.data import MultiFab
from boxamr.index import BoxArray
from boxamr.transfer import FluxTaps

Values = Mapping[str, ArrayLike]
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Has a hook that takes a patch, or a function for `for_patches`, run as machine code.

    boxamr calls it with symbols in place of arrays, and again only when something that it reads has
    changed. So it must do nothing but compute. Without the decorator it is the same program.
    """
    if isinstance(function, staticmethod | classmethod):
        return cast(Function, type(function)(compiled(function.__func__)))
    twin: Any = partial(function)
    if isinstance(function, FunctionType):
        twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        for name in (*WRAPPER_ASSIGNMENTS, "__defaults__", "__kwdefaults__"):
            setattr(twin, name, getattr(function, name))
        vars(twin).update(vars(function))
    twin.compiled_from = function
    return cast(Function, twin)


def is_compiled(function: object) -> bool:
    if isinstance(function, partial) and is_compiled(function.func):
        return True
    return any(hasattr(each, "compiled_from") for each in (function, type(function).__call__))


class Hooks(Protocol):
    """AmrLevel documents them."""

    def init_data(self, patch: Patch) -> Values | None: ...
    def estimate_dt(self) -> float: ...
    def advance(self, time: float, dt: float) -> object: ...
    def tag_cells(self, patch: Patch) -> ArrayLike | None: ...
    def source(self, patch: Patch, time: float) -> Values: ...
    def inflow_values(self, axis: int, side: int) -> Values | None: ...
    def boundary_values(self, patch: Patch, axis: int, side: int, time: float) -> Values | None: ...
    def estimate_work(self, boxes: BoxArray) -> ArrayLike | None: ...
    def assign_ranks(self, boxes: BoxArray, weights: Floats, n_ranks: int) -> ArrayLike: ...
    def find_fault(self) -> str | None: ...
    def checkpoint_data(self) -> Mapping[str, Any]: ...
    def post_restart(self, data: Mapping[str, Any]) -> None: ...
    def post_reflux(self) -> None: ...
    def post_step(self) -> None: ...
    def post_regrid(self) -> None: ...

    # These have defaults that few replace.
    def joins_boxes(self) -> bool: ...
    def patches(self) -> Iterator[Patch]: ...
    def fill_patches(self, time: float) -> Iterator[Patch]: ...
    def flux_taps(self, state: str | None = None) -> list[FluxTaps]: ...
    def derive(self, fields: str | Sequence[str], ghosts: int = 0) -> MultiFab: ...
    @property
    def amr(self) -> object: ...
    @property
    def fields(self) -> list[str]: ...
    @property
    def order(self) -> int: ...
    @property
    def retry_faults(self) -> bool: ...


def as_dict(hook: str, result: Any) -> Mapping[str, Any]:
    if not isinstance(result, Mapping):
        raise wrong_result(hook, "a dict", result)
    return result


def as_values(hook: str, result: Any, may_be_none: bool = True) -> Values:
    if result is None and may_be_none:
        return {}
    if not isinstance(result, Mapping):
        raise wrong_result(hook, "a dict by field", result)
    for field, value in result.items():
        if value is None:
            raise wrong_result(hook, f"a value of {field}", value)
    return result
