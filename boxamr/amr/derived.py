"""Fields that are computed from the state on demand."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, overload

from boxamr import checks

Method = TypeVar("Method", bound=Callable[..., Any])
_MARK = "derived_field"


@dataclass(frozen=True)
class DerivedField:
    ghosts: int
    min_dim: int
    name: str = ""
    method: Any = None

    def evaluate(self, level: object, patch: object) -> Any:
        """A number of the same name, such as `self.mach = 2`, does not hide the field."""
        own = vars(level).get(self.name)
        if inspect.isroutine(own):
            return own(patch)
        return self.method.__get__(level, type(level))(patch)


@overload
def derived(method: Method, /) -> Method: ...
@overload
def derived(*, ghosts: int = 0, min_dim: int = 1) -> Callable[[Method], Method]: ...
def derived(method: Any = None, /, *, ghosts: int = 0, min_dim: int = 1) -> Any:
    """Makes a level's method, which maps a patch to an array of its shape, a field of that name.

    It exists from `min_dim` dimensions up. It gets the ghost cells that it reads; declaring their
    number of layers as `ghosts` spares a first try.
    """

    def mark(method: Method) -> Method:
        setattr(method, _MARK, DerivedField(checks.integer("ghosts", ghosts, 0), min_dim))
        return method

    return mark if method is None else mark(method)


def derived_fields(level_class: type, dim: int) -> dict[str, DerivedField]:
    fields: dict[str, DerivedField] = {}
    for base in reversed(level_class.__mro__):
        for name, member in vars(base).items():
            mark = getattr(member, _MARK, fields.get(name))
            if mark and inspect.isroutine(member):
                fields[name] = replace(mark, name=name, method=member)
    return {name: field for name, field in fields.items() if field.min_dim <= dim}
