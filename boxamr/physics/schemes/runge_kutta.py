"""The strong-stability-preserving methods of Shu and Osher (1988), by order."""

from typing import NamedTuple


class Stage(NamedTuple):
    """An Euler step at that `fraction` of dt, whose fluxes have that `weight` in the whole step.

    Its result has that `share` in the next state, the rest being the state at the start.
    """

    fraction: float
    weight: float
    share: float


METHODS = {
    1: (Stage(0, 1, 1),),
    2: (Stage(0, 1 / 2, 1), Stage(1, 1 / 2, 1 / 2)),
    3: (Stage(0, 1 / 6, 1), Stage(1, 1 / 6, 1 / 4), Stage(1 / 2, 2 / 3, 2 / 3)),
}
