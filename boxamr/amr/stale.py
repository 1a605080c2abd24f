"""Keeps a patch from handing out ghost cells that nobody has filled."""

import inspect
from pathlib import Path

import numpy as np

from boxamr._kernels import Floats
from boxamr.data.ghost_watch import Ghosts, WatchedFab
from boxamr.errors import SimulationError
from boxamr.index import Box, Geometry, bounds

_PACKAGE = Path(__file__).parents[1]


def _stale_error(field: str) -> SimulationError:
    """boxamr's errors print without a traceback, so this one names the user's line."""
    frames = (frame for frame in inspect.stack(0) if _PACKAGE not in Path(frame.filename).parents)
    place = next((f"{frame.filename}, line {frame.lineno}" for frame in frames), "a hook")
    return SimulationError(
        f"{place} reads ghost cells of {field} that have not been filled since it last changed. "
        "Take the patches from self.fill_patches(time), and anew after each change"
    )


class GhostGuard:
    """Checks the reads of one box, for as long as a loop over patches is at that box or beyond."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._lent: list[tuple[Floats, int, SimulationError]] | None = []

    def check(self, fab: WatchedFab, field: str, components: slice, box: Box, lend: bool) -> None:
        """With `lend`, the view may be wanted for filling them. Then they become NaN, and `close`
        raises if none has been set.
        """
        rows = slice(fab.row, fab.row + 1)
        state = fab.watch.look(rows, components)
        if state == Ghosts.FILLED or (
            state == Ghosts.EXCHANGED and (lend or self._is_covered(fab, box))
        ):
            return
        if not lend or self._lent is None:
            raise _stale_error(field)
        array, valid = fab.plain.array, fab.valid
        for number in range(array.shape[-1])[components]:
            one = slice(number, number + 1)
            if fab.watch.look(rows, one) == Ghosts.STALE:
                kept = valid[..., number].copy()
                fab.plain.view(box)[..., number] = np.nan
                valid[..., number] = kept
                fab.watch.note(Ghosts.STALE, rows, one)
        view = fab.plain.view(box)[..., components]
        self._lent.append((view, int(np.isnan(view).sum()), _stale_error(field)))

    def _is_covered(self, fab: WatchedFab, box: Box) -> bool:
        wanted = self._geometry.clip(bounds.of_boxes([box]))
        return not len(fab.watch.layout.index.uncovered(wanted, self._geometry.period)[0])

    def close(self, judge: bool = True) -> None:
        lent, self._lent = self._lent or [], None
        for view, blanks, error in lent if judge else ():
            if np.isnan(view).sum() >= blanks > 0:
                raise error
