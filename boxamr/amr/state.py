"""The declaration of what a level stores."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from boxamr import checks
from boxamr.transfer.interpolation import SlopeLimiter, WithFractions, no_slopes

_FIELD_NAME = re.compile(r"[\w()\[\]+-][\w()\[\]+.-]*")


@dataclass(frozen=True)
class State:
    """Cell-centred fields that are stored, interpolated and bounded together.

    `vectors` lists the fields that form vectors, by axis, for walls to reflect. `interpolation`
    is "linear", "constant", or a function that limits the linear slopes further. `lo_bc` and
    `hi_bc` replace the boundaries of the inputs. Only a `conserved` state is refluxed.
    `fractions` names those last fields that are the first field, a density, times a fraction of
    which interpolation must make no new extreme.
    """

    fields: Sequence[str]
    ghosts: int = 1
    _: KW_ONLY
    name: str = "state"
    vectors: Sequence[Sequence[str]] = ()
    interpolation: str | SlopeLimiter = "linear"
    lo_bc: Sequence[int | str] | int | str | None = None
    hi_bc: Sequence[int | str] | int | str | None = None
    conserved: bool = True
    fractions: Sequence[str] = ()

    def __post_init__(self) -> None:
        fields = (self.fields,) if isinstance(self.fields, str) else tuple(self.fields)
        object.__setattr__(self, "fields", fields)
        checks.integer("ghosts", self.ghosts, 0)
        if not fields or len(set(fields)) != len(fields):
            raise ValueError(f"a state needs fields with distinct names, not {list(fields)}")
        for field in fields:
            if not isinstance(field, str) or not _FIELD_NAME.fullmatch(field):
                raise ValueError(f"{field!r} cannot name a field: use letters, digits and _")
        for vector in self.vectors:
            if isinstance(vector, str) or not set(vector) <= set(fields):
                raise ValueError(
                    f"each vector must be a list of the state's fields, not {vector!r}"
                )
        if self.interpolation not in ("linear", "constant") and not callable(self.interpolation):
            raise ValueError(
                f'interpolation is "linear", "constant" or a function, not {self.interpolation!r}'
            )
        if tuple(self.fractions) != fields[max(len(fields) - len(self.fractions), 1) :]:
            raise ValueError(f"fractions must be the state's last fields, not {self.fractions!r}")


def limiter_of(state: State) -> SlopeLimiter | None:
    if state.interpolation == "constant":
        return no_slopes
    limiter = state.interpolation if callable(state.interpolation) else None
    first = len(state.fields) - len(state.fractions)
    return WithFractions(limiter, first) if state.fractions else limiter
