"""What schemes that sweep along one axis after another have in common."""

from collections.abc import Sequence
from typing import ClassVar, cast

from boxamr.amr import AmrLevel, hooks
from boxamr.inputs import Key
from boxamr.run.keys import also_in_applications

GHOSTS = 2
# A little above 1, for a step that was stretched to land on an output time.
_COURANT_LIMIT = 1 + 1e-5


class SplitLevel(AmrLevel):
    keys: ClassVar[Sequence[Key]] = (
        Key("hydro.cfl", float, 0.9, "The Courant number.", above=0, maximum=1,
            aliases=also_in_applications("cfl")),
    )  # fmt: skip
    retry_faults = True

    def _refuse_what_is_ignored(self, base: type[AmrLevel], **advice: str) -> None:
        fluxes = "fluxes on faces are for a MethodOfLines"
        hooks.refuse_foreign(self, base, fluxes=fluxes, **advice)
        if self.order != base.order and not self._overrides("advance", base):
            raise TypeError(f"the scheme of a {base.__name__} has the order 2, not {self.order!r}")
        if self.states[self._state_name(None)].ghosts < GHOSTS:
            raise TypeError(f"the first state of a {base.__name__} needs {GHOSTS} ghost cells")

    @property
    def _has_source(self) -> bool:
        return self._overrides("source") or self._overrides("apply_source")

    def _forget_ghosts(self) -> None:
        self.latest.ghost_watch.forget()

    def _sweep_order(self) -> str:
        """Forward and reverse in turn (Strang 1968), or the mean of both.

        The fluxes of one order have a first-order error, which the other order undoes. Refluxing
        would leave it in the cells beside a finer level, whose substeps alternate. So a level
        under a subcycled one takes the mean.
        """
        levels, substeps = self.amr._hierarchy.all_levels, self.amr._config.substeps
        finer = substeps[self.level + 1 : self.amr.finest_level + 1]
        if self.dim > 1 and max(finer, default=1) > 1:
            return "both"
        count = substeps[self.level]
        if self.level > 0 and count % 2 and self.steps % count == 0:
            return cast(SplitLevel, levels[self.level - 1])._sweep_order()
        return "reverse" if self.steps % 2 else "forward"

    def _check_courant(self, courant: float) -> None:
        if courant > _COURANT_LIMIT:
            shrink = max(min(self.inputs["hydro.cfl"], 0.9) / courant, 0.1)
            self.reject_step(f"the Courant number is {courant:.3g}", shrink)
