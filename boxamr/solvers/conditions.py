"""What holds on the sides of a domain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from boxamr import checks

Formula: TypeAlias = float | Callable[..., ArrayLike]


@dataclass(frozen=True)
class Condition:
    """What holds on a side of the domain. `value` is a number, or a function of x, y and z."""

    value: Formula = 0.0

    def __post_init__(self) -> None:
        if not callable(self.value):
            checks.finite("a boundary's value", self.value)


class Dirichlet(Condition):
    """On a side, u has this value: a number, or a function of the coordinates."""


class Neumann(Condition):
    """On a side, the outward derivative of u has this value: a number, or a function."""
