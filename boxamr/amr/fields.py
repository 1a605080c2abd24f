"""A level's fields: those that its states store, and those that are derived on demand."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, overload

from boxamr import checks
from boxamr.amr.state import State

Method = TypeVar("Method", bound=Callable[..., Any])
_MARK = "derived_field"


@dataclass(frozen=True)
class DerivedField:
    ghosts: int
    min_dim: int
    name: str = ""
    method: Any = None

    def of(self, level: object) -> Callable[[Any], Any]:
        """A number of the same name, such as `self.mach = 2`, does not hide the field."""
        own = vars(level).get(self.name)
        method: Callable[[Any], Any] = self.method.__get__(level, type(level))
        return own if inspect.isroutine(own) else method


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


def _derived_fields(level_class: type, dim: int) -> dict[str, DerivedField]:
    fields: dict[str, DerivedField] = {}
    for base in reversed(level_class.__mro__):
        for name, member in vars(base).items():
            mark = getattr(member, _MARK, fields.get(name))
            if mark and inspect.isroutine(member):
                fields[name] = replace(mark, name=name, method=member)
    return {name: field for name, field in fields.items() if field.min_dim <= dim}


class Fields:
    """`states` are by name. `state_of` names the state of each stored field."""

    def __init__(self, states: Sequence[State], level_class: type, dim: int) -> None:
        if not states or not all(isinstance(state, State) for state in states):
            raise TypeError(
                'a level class needs a state, such as: state = State(["u"], ghosts=1); or a '
                "declare_states that returns a list of them"
            )
        states = list({id(state): state for state in states}.values())
        self.states = {state.name: state for state in states}
        self.state_of = {field: state.name for state in states for field in state.fields}
        if len(self.states) < len(states) or len(self.state_of) < sum(
            len(s.fields) for s in states
        ):
            raise ValueError("each state of a level needs its own name=, and fields of its own")
        self.derived = _derived_fields(level_class, dim)
        if both := self.state_of.keys() & self.derived.keys():
            raise TypeError(f"{min(both)} is a field of a state, and a derived field: rename one")

    def state_name(self, state: str | None) -> str:
        """None stands for the first."""
        if state is not None and state not in self.states:
            raise KeyError(f"no state {state!r}: there are {', '.join(self.states)}")
        return state or next(iter(self.states))
