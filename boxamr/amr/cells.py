"""What lies behind a patch: one box's arrays, with a guard against stale ghost cells."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from boxamr._kernels import Floats
from boxamr.data import Fab
from boxamr.data.ghost_watch import Ghosts, WatchedFab
from boxamr.data.layout import Layout
from boxamr.errors import SimulationError
from boxamr.index import Box, Geometry, bounds
from boxamr.transfer import FluxTaps

OUTPUT = "(output)"  # in the place of a state's name
Loans = list[tuple[Floats, int, SimulationError]]  # views with stale ghost cells, set to NaN
_PACKAGE = Path(__file__).parents[1]


def users_line() -> str:
    """For errors that print without a traceback."""
    frames = (frame for frame in inspect.stack(0) if _PACKAGE not in Path(frame.filename).parents)
    return next((f"{frame.filename}, line {frame.lineno}" for frame in frames), "a hook")


def stale_error(field: str) -> SimulationError:
    return SimulationError(
        f"{users_line()} reads ghost cells of {field} that have not been filled since it last "
        "changed. Take the patches from self.fill_patches(time), and anew after each change"
    )


def has_gaps(layout: Layout, wanted: Any, geometry: Geometry) -> bool:
    """Whether some cell within those bounds must come from a coarser level."""
    return len(layout.index.uncovered(geometry.clip(wanted), geometry.period)[0]) > 0


def judge(loans: Loans) -> None:
    """Raises if none of a view's blanks has been set."""
    for view, blanks, error in loans:
        if np.isnan(view).sum() >= blanks > 0:
            raise error


class Cells(Protocol):
    """The real arrays of a box, or symbols for those of any. They are by the name of a state."""

    valid: Box

    @property
    def names(self) -> Collection[str]: ...
    @property
    def fab(self) -> Fab: ...
    def ghosts(self, name: str) -> int: ...
    def revealed(self, box: Box) -> Box: ...
    def shape(self, box: Box) -> tuple[int, ...]: ...
    def window(self, name: str, box: Box) -> Floats: ...
    def positions(self, box: Box, face_axis: int | None = None) -> tuple[Floats, ...]: ...
    def array(self, values: Any, shape: tuple[int, ...] | None = None) -> Floats: ...
    def tap(self, name: str, taps: list[FluxTaps], fluxes: Sequence[Floats], dt: float) -> None: ...
    def check_ghosts(self, name: str, field: str, part: slice, box: Box, lend: bool) -> None: ...
    def note_write(self, name: str, part: slice, has_ghosts: bool) -> None: ...


class FabCells:
    def __init__(
        self, fabs: Mapping[str, Fab], geometry: Geometry, late: Loans | None = None
    ) -> None:
        # `late` takes the loans that are made after `close`, if somebody will judge them.
        self._fabs, self._geometry, self.names = fabs, geometry, fabs.keys()
        self.fab = next(iter(fabs.values()))
        self.valid = self.fab.box
        self._lent: Loans | None = []
        self._late = late

    def ghosts(self, name: str) -> int:
        return self._fabs[name].ghosts

    def revealed(self, box: Box) -> Box:
        return box

    def shape(self, box: Box) -> tuple[int, ...]:
        return box.shape

    def window(self, name: str, box: Box) -> Floats:
        fab = self._fabs[name]
        plain = fab.plain if isinstance(fab, WatchedFab) else fab
        starts = [first - plain.ghosts for first in plain.box.lo]
        ends = zip(box.lo, box.hi, starts, strict=True)
        return plain.array[tuple(slice(lo - start, hi + 1 - start) for lo, hi, start in ends)]

    def positions(self, box: Box, face_axis: int | None = None) -> tuple[Floats, ...]:
        lines = list(self._geometry.centers(box))
        if face_axis is not None:
            lines[face_axis] = self._geometry.face_positions(box, face_axis)
        shape = tuple(map(len, lines))
        return tuple(np.broadcast_to(x, shape) for x in np.ix_(*lines))

    def array(self, values: Any, shape: tuple[int, ...] | None = None) -> Floats:
        array = np.asarray(values, dtype=np.float64)
        return array if shape is None else np.full(shape, array)

    def tap(self, name: str, taps: list[FluxTaps], fluxes: Sequence[Floats], dt: float) -> None:
        for each in taps:
            each.add(self.fab.index, fluxes, dt)

    def check_ghosts(self, name: str, field: str, part: slice, box: Box, lend: bool) -> None:
        """With `lend`, the view may be wanted for filling them.

        Then they become NaN, until it is judged.
        """
        fab = self._fabs[name]
        if not isinstance(fab, WatchedFab):
            return
        watch, rows = fab.watch, slice(fab.row, fab.row + 1)
        state = watch.look(rows, part)
        if state == Ghosts.FILLED or (
            state == Ghosts.EXCHANGED
            and (lend or not has_gaps(watch.layout, bounds.of_boxes([box]), self._geometry))
        ):
            if lend:  # changes to both the cells and their ghosts may leave the latter as they are
                watch.claim(fab.row)
            return
        if not lend or self._lent is None:
            raise stale_error(field)
        view, valid = self.window(name, box), fab.valid
        for number in range(view.shape[-1])[part]:
            one = slice(number, number + 1)
            if watch.look(rows, one) == Ghosts.STALE:
                kept = valid[..., number].copy()
                view[..., number] = np.nan
                valid[..., number] = kept
                watch.note(Ghosts.STALE, rows, one)
        self._lent.append((view[..., part], np.isnan(view[..., part]).sum(), stale_error(field)))

    def note_write(self, name: str, part: slice, has_ghosts: bool) -> None:
        if has_ghosts and isinstance(fab := self._fabs[name], WatchedFab):
            fab.watch.note(Ghosts.FILLED, slice(fab.row, fab.row + 1), part)

    def close(self) -> Loans:
        """When a loop over patches leaves this box."""
        lent, self._lent = self._lent or [], self._late
        return lent
