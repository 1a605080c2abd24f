"""Knows whether the ghost cells of a MultiFab still fit its valid cells.

They do not once a box's valid cells have changed while its ghost cells have not. Programs change
both through plain arrays, which no flag could follow, so the test compares hashes of the values.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats
from boxamr._kernels.fingerprints import fingerprints
from boxamr.data.fab import Fab
from boxamr.data.layout import Layout

ALL = slice(None)
_VALID, _GHOST = 0, 1


class Ghosts(IntEnum):
    UNSEEN = -1  # stale, and without hashes to compare with
    STALE = 0
    EXCHANGED = 1  # filled, except from coarser levels
    FILLED = 2
    UNTOUCHED = 3  # filled, and handed to nobody since, so that the hashes can wait


class GhostWatch:
    """Rows are those of the fab table. A `claimed` row's ghost cells may have been set by hand."""

    def __init__(self, layout: Layout, buffer: Floats, components: int) -> None:
        self.layout, self._buffer, self._components = layout, buffer, components
        self.states = np.full((len(layout.local), components), Ghosts.UNSEEN.value)
        self.marks = np.zeros((len(layout.local), components, 2), np.uint64)
        self.claimed = np.zeros(len(layout.local), bool)
        self._is_unsettled = False

    def _present_marks(self, rows: slice, components: slice) -> NDArray[np.uint64]:
        layout, marks = self.layout, np.empty_like(self.marks[rows, components])
        regions, first = layout.valid_regions[rows], components.start or 0
        if layout.ghosts:
            fingerprints(
                regions, self._buffer, self._components, first, layout.ghosts, layout.dim, marks
            )
        return marks

    def note(self, state: Ghosts, rows: slice = ALL, components: slice = ALL) -> None:
        """They have just been filled that far."""
        self.settle()
        marks, states = self._present_marks(rows, components), self.states[rows, components]
        is_kept = marks[..., _VALID] == self.marks[rows, components, _VALID]
        states[...] = np.maximum(states * is_kept, state.value)
        self.marks[rows, components] = marks

    def look(self, rows: slice = ALL, components: slice = ALL) -> int:
        """The worst state among those ghost cells."""
        if self.states[rows, components].min(initial=Ghosts.UNTOUCHED.value) == Ghosts.UNTOUCHED:
            return Ghosts.FILLED
        self.settle()
        marks, states = self._present_marks(rows, components), self.states[rows, components]
        has_changed = marks != self.marks[rows, components]
        if has_changed.any() or states.min(initial=0) < 0:
            is_set = has_changed[..., _GHOST] & (states >= 0)
            states[has_changed[..., _VALID] | (states < 0)] = Ghosts.STALE.value
            states[is_set] = Ghosts.FILLED.value
            self.marks[rows, components] = marks
        worst = states.min(axis=1, initial=Ghosts.FILLED.value)
        return int(worst[~self.claimed[rows]].min(initial=Ghosts.FILLED.value))

    def were_filled(self) -> bool:
        """Whether `look` could find all of them filled. It costs nothing."""
        return bool((self.states >= Ghosts.FILLED.value).all())

    def note_all_filled(self) -> None:
        self.states.fill(Ghosts.UNTOUCHED.value)
        self.claimed.fill(False)
        self._is_unsettled = True

    def note_kernel(self, component: int, has_ghosts: bool) -> None:
        """A compiled function has set that component, and perhaps its ghost cells."""
        self.states[:, component] = (Ghosts.UNTOUCHED if has_ghosts else Ghosts.UNSEEN).value
        self.claimed.fill(False)
        self._is_unsettled |= has_ghosts

    def settle(self) -> None:
        """Before the arrays are handed out."""
        if self._is_unsettled:
            self._is_unsettled, is_due = False, self.states == Ghosts.UNTOUCHED.value
            if is_due.any():
                self.marks[is_due] = self._present_marks(ALL, ALL)[is_due]
                self.states[is_due] = Ghosts.FILLED.value

    def take_missing_marks(self) -> None:
        """So that ghost cells which are then set through the buffer are seen to change."""
        if self.states.min(initial=0) < 0:
            self.look()

    def claim(self, row: int) -> None:
        if not self.claimed[row] and self.states[row].min() < 0:
            self.look(slice(row, row + 1))
        self.claimed[row] = True

    def forget(self) -> None:
        """All are stale. It costs nothing."""
        self.states.fill(Ghosts.UNSEEN.value)
        self.claimed.fill(False)

    def take_over(self, other: "GhostWatch") -> None:
        """For a copy of the other's data."""
        self.states[:], self.marks[:], self.claimed[:] = other.states, other.marks, False
        self._is_unsettled = True


class WatchedFab(Fab):
    """Whoever takes its whole array answers for the ghost cells."""

    plain: Fab
    watch: GhostWatch
    row: int

    @staticmethod
    def of(fab: Fab, watch: GhostWatch, row: int) -> "WatchedFab":
        watched = WatchedFab(fab.array, fab.box, fab.ghosts, fab.index)
        vars(watched).update(plain=fab, watch=watch, row=row)
        return watched

    def __getattribute__(self, name: str) -> Any:
        if name == "array" and "watch" in vars(self):
            self.watch.claim(self.row)
        return super().__getattribute__(name)

    @property
    def valid(self) -> Floats:
        """A view of `array` without the ghost cells."""
        return self.plain.valid if "plain" in vars(self) else super().valid
