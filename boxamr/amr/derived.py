"""Fields that are computed from the state on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, overload

from boxamr import checks

Method = TypeVar("Method", bound=Callable[..., Any])
_MARK = "derived_field"


@dataclass(frozen=True)
class DerivedField:
    ghosts: int
    min_dim: int


@overload
def derived(method: Method, /) -> Method: ...
@overload
def derived(*, ghosts: int = 0, min_dim: int = 1) -> Callable[[Method], Method]: ...
def derived(method: Any = None, /, *, ghosts: int = 0, min_dim: int = 1) -> Any:
    """Makes a level's method, which maps a patch to an array of its shape, a field of that name.

    It may read `ghosts` layers beyond the patch, and exists from `min_dim` dimensions up.
    """

    def mark(method: Method) -> Method:
        setattr(method, _MARK, DerivedField(checks.integer("ghosts", ghosts, 0), min_dim))
        return method

    return mark if method is None else mark(method)


def derived_fields(level_class: type, dim: int) -> dict[str, DerivedField]:
    marks = {
        name: getattr(member, _MARK)
        for base in reversed(level_class.__mro__)
        for name, member in vars(base).items()
        if hasattr(member, _MARK)
    }
    return {name: field for name, field in marks.items() if field.min_dim <= dim}
