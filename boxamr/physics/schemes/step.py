"""The one way in which the ready-made levels take a step."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from boxamr._kernels import Ints
from boxamr._kernels.vectors import blend
from boxamr.amr import AmrLevel
from boxamr.amr.hooks import is_compiled
from boxamr.amr.subclassing import is_unused, overrides
from boxamr.data import MultiFab
from boxamr.physics.schemes.runge_kutta import METHODS, Stage
from boxamr.run.amr import Amr
from boxamr.transfer import StateData

_PARTS_OF_A_STEP = ("advance", "apply_source", "fill_patches", "for_patches", "post_reflux")
# Parting the boxes for these would cost more than joining them gains.
_AFTER_EACH_STEP = ("post_step", "find_fault")


class Move(NamedTuple):
    """The first state is to go from `start` to `end`, which may be the same MultiFab.

    `groups` gives the rows of the fab table as their ghost cells in `start` become ready.
    """

    start: MultiFab
    end: MultiFab
    groups: Iterable[Ints]
    time: float
    dt: float
    weight: float  # of its fluxes in those of the step


class SteppedLevel(AmrLevel):
    """A level gives `_transport_state`, and may override the methods that follow it."""

    def __init__(self, amr: Amr, level: int) -> None:
        super().__init__(amr, level)
        if not callable(self.source):
            raise TypeError(f"{type(self).__name__}.source hides the hook: give it another name")

    def advance(self, time: float, dt: float) -> None:
        """The step starts from `new` as it is, with whatever a subclass has done to it. Each stage

        1. fills the ghost cells at its time;
        2. lets split sources act for half of dt, in the ghost cells too, and mirrors the walls;
        3. transports;
        4. lets split sources act for the other half (Strang 1968);
        5. blends the result with the start.

        `old` is copied only if something must change the values before the transport. The ghost
        cells are stale afterwards.
        """
        stages, is_split = self._step_stages(), self._has_split_sources()
        starts = [
            data.old if data.latest is data.old else data.latest.copy()
            for data in self.data.values()
            if len(stages) > 1
        ]
        for fraction, weight, share in stages:
            now, first = time + fraction * dt, self._first
            groups = self._fill_for_stage(now, at_once=is_split or self._reads_patches())
            if is_split:
                self.apply_source(now, dt / 2, self._source_ghosts())
                self._apply_own_forces(dt / 2)
                first.boundary.apply(first.new, now, walls_only=True)
            start, end = first.latest, first.new_to_overwrite(in_place=not self._needs_old())
            is_sound = self._transport_state(Move(start, end, groups, now, dt, weight))
            first.forget_ghosts()
            if is_split and not self.amr.comm.any(not is_sound):
                self._apply_own_forces(dt / 2)
                with np.errstate(all="ignore"):  # find_fault has the better message
                    self.apply_source(now + dt / 2, dt / 2)
            for before, data in zip(starts, self.data.values(), strict=True) if share != 1 else ():
                blend(data.new_to_overwrite().buffer, before.buffer, share, self.amr.comm.threads)
                data.forget_ghosts()

    def _steps_in_kernels(self, base: type[AmrLevel], *hooks: str) -> bool:
        """Whether a step runs no code of a subclass that could tell one cut from another.

        `source` and the other hooks take patches, which is harmless if they are compiled.
        """
        own = [hook for hook in hooks if overrides(self, hook, base)]
        own += ["source"] * overrides(self, "source", AmrLevel)
        is_extended = any(
            overrides(self, name, base) for name in _PARTS_OF_A_STEP + _AFTER_EACH_STEP
        )
        return (
            not is_extended
            and is_unused(self, base, "flux_register", "flux_taps")
            and all(
                is_compiled(getattr(self, hook)) and self.inputs["hydro.compile"] != "off"
                for hook in own
            )
        )

    def _fill_for_stage(self, time: float, at_once: bool) -> Iterable[Ints]:
        """If only the transport reads them, it can start on the boxes that need no message."""
        first = self._first
        if not (at_once or overrides(self, "fill_patches", AmrLevel)):
            ready = first.fill_ghosts_in_stages(first.latest, time)
            return self.amr.timers.each("fill_ghosts", ready)
        patches = self.fill_patches(time)
        for _ in patches if overrides(self, "fill_patches", AmrLevel) else ():
            pass  # it may be a generator
        return [np.arange(len(first.latest.fab_table))]

    @property
    def _first(self) -> StateData:
        return self.data[next(iter(self.states))]

    def _transport_state(self, move: Move) -> bool:
        """Apply the fluxes, and add them to the taps. False if this rank's result is unusable."""
        raise NotImplementedError

    def _step_stages(self) -> Sequence[Stage]:
        return METHODS[1]

    def _reads_patches(self) -> bool:
        """Whether the transport works on the patches of `new`, and so on every state."""
        return False

    def _needs_old(self) -> bool:
        return True

    def _has_split_sources(self) -> bool:
        return any(overrides(self, hook, AmrLevel) for hook in ("source", "apply_source"))

    def _source_ghosts(self) -> int:
        """The layers that the transport reads."""
        return self._first.latest.ghosts

    def _apply_own_forces(self, dt: float) -> None:
        """The level's own split sources, in every cell of `new`."""
