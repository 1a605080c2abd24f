"""What schemes that sweep along one axis after another have in common."""

from collections.abc import Sequence
from typing import ClassVar

from boxamr.amr import AmrLevel
from boxamr.amr.subclassing import overrides, refuse_foreign
from boxamr.inputs import Key
from boxamr.inputs.keys import also_in_applications
from boxamr.physics.schemes.step import SteppedLevel

GHOSTS = 2
# A little above 1, for a step that was stretched to land on an output time.
_COURANT_LIMIT = 1 + 1e-5


def sweep_order(level: AmrLevel) -> str:
    """Forward and reverse in turn (Strang 1968), or the mean of both.

    The fluxes of one order have a first-order error, which the other order undoes. Refluxing would
    leave it in the cells beside a finer level, whose substeps alternate. So a level under a
    subcycled one takes the mean.
    """
    levels, substeps, number = level.amr.levels, level.amr.substeps, level.level
    if level.dim > 1 and max(substeps[number + 1 : len(levels)], default=1) > 1:
        return "both"
    if number > 0 and substeps[number] % 2 and level.steps % substeps[number] == 0:
        return sweep_order(levels[number - 1])
    return "reverse" if level.steps % 2 else "forward"


class SplitLevel(SteppedLevel):
    keys: ClassVar[Sequence[Key]] = (
        Key("hydro.cfl", float, 0.9, "The Courant number.", above=0, maximum=1,
            aliases=also_in_applications("cfl")),
    )  # fmt: skip
    retry_faults = True

    def _refuse_what_is_ignored(self, base: type[AmrLevel], **advice: str) -> None:
        fluxes = "fluxes on faces are for a MethodOfLines"
        refuse_foreign(self, base, fluxes=fluxes, **advice)
        if self.order != base.order and not overrides(self, "advance", base):
            raise TypeError(f"the scheme of a {base.__name__} has the order 2, not {self.order!r}")
        if next(iter(self.states.values())).ghosts < GHOSTS:
            raise TypeError(f"the first state of a {base.__name__} needs {GHOSTS} ghost cells")

    def _source_ghosts(self) -> int:
        return GHOSTS

    def _check_courant(self, courant: float) -> None:
        if courant > _COURANT_LIMIT:
            shrink = max(min(self.inputs["hydro.cfl"], 0.9) / courant, 0.1)
            self.reject_step(f"the Courant number is {courant:.3g}", shrink)
