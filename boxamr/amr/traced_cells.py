"""What lies behind the patch of a compiled function: symbols, for a box of any size."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from boxamr.amr.cells import stale_error
from boxamr.compiler import Buffer, Trace, refusal
from boxamr.errors import SimulationError
from boxamr.index import Box, Geometry
from boxamr.transfer import FluxTaps

# Patches work out their windows on a box. This one stands for all, and only differences count.
_LAST = 1000


class TracedCells:
    """`needed` has an error for each state and component whose ghost cells must be filled first."""

    def __init__(self, trace: Trace, buffers: Mapping[str, Buffer], geometry: Geometry) -> None:
        self._trace, self._geometry, self.names = trace, geometry, list(buffers)
        self._sizes = {name: (data.components, data.ghosts) for name, data in buffers.items()}
        self._fields = {
            name: trace.field(name, data.components, float if data.values.dtype == float else bool)
            for name, data in buffers.items()
        }
        self.valid = Box([0] * trace.dim, [_LAST] * trace.dim)
        self.needed: dict[tuple[str, int], SimulationError] = {}
        self.tapped: set[str] = set()
        self._has_set_ghosts: dict[tuple[str, int], bool] = {}

    @property
    def fab(self) -> NoReturn:
        raise refusal(
            "patch.fab", "Take the fields by name, and their neighbours by patch.shifted."
        )

    def ghosts(self, name: str) -> int:
        return self._sizes[name][1]

    def revealed(self, box: Box) -> NoReturn:
        raise refusal("patch.box", "One code serves all boxes: choose cells by patch.centers.")

    def shape(self, box: Box) -> tuple[Any, ...]:
        lengths = zip(self._trace.shape, box.shape, strict=True)
        return tuple(length + (n - _LAST - 1) for length, n in lengths)

    def window(self, name: str, box: Box) -> Any:
        return self._fields[name].window(box.lo, [hi - _LAST for hi in box.hi])

    def positions(self, box: Box, face_axis: int | None = None) -> tuple[Any, ...]:
        geometry, lines = self._geometry, []
        for n, (lo, hi, cells) in enumerate(
            zip(box.lo, box.hi, geometry.domain.shape, strict=True)
        ):
            scale = (geometry.lo[n], geometry.dx[n], cells if geometry.periodic[n] else None)
            lines.append(self._trace.positions(n, lo, hi - _LAST, n == face_axis, *scale))
        shape = tuple(line.shape[axis] for axis, line in enumerate(lines))
        return tuple(np.broadcast_to(line, shape) for line in lines)

    def array(self, values: Any, shape: tuple[int, ...] | None = None) -> Any:
        array = self._trace.array(values, shape)
        return array.astype(float, copy=shape is not None)

    def tap(self, name: str, taps: list[FluxTaps], fluxes: Sequence[Any], dt: float) -> None:
        self.tapped.add(name)
        for axis, flux in enumerate(fluxes):
            self._trace.tap(name, axis, flux, dt)

    def check_ghosts(self, name: str, field: str, part: slice, box: Box, lend: bool) -> None:
        for number in range(self._sizes[name][0])[part]:
            has_set_ghosts = self._has_set_ghosts.get((name, number))
            if has_set_ghosts is False:
                raise stale_error(field)
            if has_set_ghosts is None and (name, number) not in self.needed:
                self.needed[name, number] = stale_error(field)

    def note_write(self, name: str, part: slice, has_ghosts: bool) -> None:
        for number in range(self._sizes[name][0])[part]:
            self._has_set_ghosts[name, number] = has_ghosts
