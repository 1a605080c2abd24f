"""One box of a level, as the physics sees it."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats
from boxamr.amr.fields import Fields
from boxamr.amr.stale import GhostGuard
from boxamr.checks import wrong_result
from boxamr.data import Fab
from boxamr.data.ghost_watch import Ghosts, WatchedFab
from boxamr.index import Box, Geometry

Flux = ArrayLike | Mapping[str, ArrayLike]


class Owner(Protocol):
    """What a patch needs of its level's record."""

    number: int
    geometry: Geometry
    fields: Fields
    is_advancing: bool

    @property
    def physics(self) -> Any: ...


class ReachError(IndexError):
    """A hook reads further than the ghost cells that were filled for it."""

    def __init__(self, lacking: int) -> None:
        super().__init__(f"this needs {lacking} more layers of ghost cells")
        self.lacking = lacking


class Patch:
    """The cells of `box`, with their fields by name as writable views indexed [i, j, k].

    A derived field's name gives its values. A state's name gives all its fields along a last
    axis; so does None, for the first state. boxamr makes these, for hooks.
    """

    def __init__(
        self,
        level: Owner,
        fabs: Mapping[str, Fab],
        box: Box | None = None,
        guard: GhostGuard | int | None = None,
        lends: bool = True,
    ) -> None:
        # The guard may be the number of layers that are known to be filled.
        self._level, self._fabs, self._guard, self._lends = level, fabs, guard, lends
        self._fab = next(iter(fabs.values()))
        self.box = self._fab.box if box is None else box
        self.shape = self.box.shape
        self.dim = level.geometry.dim
        self.dx = level.geometry.dx

    @property
    def fab(self) -> Fab:
        """The first state's whole array, for a compiled kernel."""
        if isinstance(self._guard, int) and self._guard < self._fab.ghosts:
            raise ReachError(self._fab.ghosts - self._guard)
        return self._fab

    @property
    def centers(self) -> tuple[Floats, ...]:
        """The coordinates of the cell centres: per axis, a read-only array of the patch's shape."""
        return _mesh(self._level.geometry.centers(self.box))

    def face_centers(self, axis: int) -> tuple[Floats, ...]:
        """As `centers`, for the faces across an axis."""
        geometry = self._level.geometry
        lines = list(geometry.centers(self.box))
        lines[axis] = geometry.face_positions(self.box, self._axis(axis))
        return _mesh(lines)

    def grow(self, cells: int | Sequence[int]) -> "Patch":
        """The patch with that many layers of its ghost cells."""
        return Patch(self._level, self._fabs, self.box.grow(cells), self._guard, self._lends)

    def __getitem__(self, field: str | None) -> Floats:
        return self._values(field, self.box, self._lends)

    def __setitem__(self, field: str | None, values: ArrayLike) -> None:
        if field in self._level.fields.derived:
            raise KeyError(f"{field} is a derived field, and cannot be set")
        if values is None:
            raise TypeError(f"cannot set {field} to None. Does a function lack its `return`?")
        view, fab, components, depth = self._locate(field, self.box)
        try:
            view[...] = values
        except ValueError as error:
            raise ValueError(f"cannot set {field}, of shape {view.shape}: {error}") from None
        if depth > 0 and isinstance(fab, WatchedFab) and isinstance(self._guard, GhostGuard):
            fab.watch.note(Ghosts.FILLED, slice(fab.row, fab.row + 1), components)

    def update(self, fields: Mapping[str, ArrayLike]) -> None:
        """Set several fields."""
        for field, values in fields.items():
            self[field] = values

    def __contains__(self, field: str) -> bool:
        level = self._level
        return field in level.fields.derived or level.fields.state_of.get(field) in self._fabs

    def shifted(self, field: str | None, axis: int, cells: int) -> Floats:
        """The field that many cells further along an axis: u[i + cells]."""
        offset = [0] * self.dim
        offset[self._axis(axis)] = cells
        return self._values(field, self.box.shift(offset))

    def faces(self, field: str | None, axis: int, width: int = 1) -> tuple[Floats, ...]:
        """The values of the `width` cells below, and then of those above, each face across an axis.

        There is one more face than there are cells.
        """
        step = np.eye(self.dim, dtype=int)[self._axis(axis)]
        above = Box(self.box.lo, self.box.hi + step)
        reach = checks.integer("width", width, 1)
        return tuple(self._values(field, above.shift(n * step)) for n in range(-reach, reach))

    def apply_fluxes(
        self, fluxes: Sequence[Flux], dt: float, state: str | None = None, *, weight: float = 1.0
    ) -> None:
        """Update a state by u -= dt div(F), and tell the flux registers.

        fluxes[axis] holds F on the faces across that axis: an array with the fields along a
        last axis (not needed for one field), a tuple with a part per field, or a dict by field.
        `weight` is the share that a Runge-Kutta stage has in the step's flux; only the registers
        are concerned with it.
        """
        level = self._level
        name = level.fields.state_name(state)
        if self.box != self._fab.box or not level.is_advancing:
            raise RuntimeError("fluxes apply only to a patch from fill_patches, within advance")
        if fluxes is None:
            raise wrong_result("the function that gives the fluxes", "a list, by axis", fluxes)
        listed = list(fluxes)
        if len(listed) != self.dim:
            raise ValueError(
                f"expected a list of {self.dim} fluxes, one per axis, not {len(listed)}"
            )
        fields = level.fields.states[name].fields
        arrays = [self._flux_array(flux, axis, fields) for axis, flux in enumerate(listed)]
        for taps in level.physics.flux_taps(name):
            taps.add(self._fab.index, arrays, weight * dt)
        # The whole change comes first, since a flux may be a view of the state.
        change = sum(dt / self.dx[n] * np.diff(flux, axis=n) for n, flux in enumerate(arrays))
        if level.geometry.axisymmetric:
            radii = level.geometry.centers(self.box)[0][:, None, None]
            change += dt * (arrays[0][1:] + arrays[0][:-1]) / (2 * radii)
        self._fabs[name].valid[...] -= change

    def _flux_array(self, flux: Flux, axis: int, fields: Sequence[str]) -> Floats:
        faces = tuple(n + (other == axis) for other, n in enumerate(self.shape))
        if flux is None:
            raise TypeError(f"the flux along {'xyz'[axis]} is None. Is a `return` missing?")
        if isinstance(flux, Mapping):
            if unknown := set(flux) - set(fields):
                raise KeyError(f"there is a flux for {min(unknown)!r}, which is not in the state")
            parts = [self._flux_array(flux.get(field, 0.0), axis, [field]) for field in fields]
            return np.concatenate(parts, axis=-1)
        if isinstance(flux, tuple | list) and len(flux) == len(fields) and len(fields) > 1:
            return self._flux_array(dict(zip(fields, flux, strict=True)), axis, fields)
        array, shape = np.asarray(flux, dtype=np.float64), (*faces, len(fields))
        if array.shape == faces and len(fields) == 1:
            return array[..., None]
        if array.shape not in ((), shape):
            raise ValueError(
                f"the flux along {'xyz'[axis]} must have shape "
                f"{faces if len(fields) == 1 else shape}, one value per face, not {array.shape}"
            )
        return np.broadcast_to(array, shape)

    def _axis(self, axis: int) -> int:
        if not 0 <= checks.integer("axis", axis) < self.dim:
            raise ValueError(f"there is no axis {axis} in {self.dim}D")
        return axis

    def _values(self, field: str | None, box: Box, lend: bool = False) -> Floats:
        if field is not None and field in self._level.fields.derived:
            return self._derived(field, box)
        view, fab, components, depth = self._locate(field, box)
        if depth > 0 and isinstance(fab, WatchedFab) and isinstance(self._guard, GhostGuard):
            self._guard.check(fab, field or "the state", components, box, lend)
        return view

    def _derived(self, field: str, box: Box) -> Floats:
        patch = Patch(self._level, self._fabs, box, self._guard, lends=False)
        result = self._level.fields.derived[field].evaluate(self._level.physics, patch)
        if result is None:
            raise wrong_result(field, "an array of the patch's shape", result)
        values = np.asarray(result, dtype=np.float64)
        if values.shape not in ((), box.shape):
            raise ValueError(f"{field} must have the shape {box.shape}, not {values.shape}")
        return values if values.shape else np.full(box.shape, values)

    def _locate(self, field: str | None, box: Box) -> tuple[Floats, Fab, slice, int]:
        """A view, its fab and components, and the layers of ghost cells that it reaches into."""
        level = self._level
        name = next(iter(self._fabs)) if field is None else level.fields.state_of.get(field, field)
        if name not in self._fabs:
            known = [field for field in level.physics.fields if field in self]
            raise KeyError(f"no field {field!r} here: there are {', '.join(known)}")
        fab = self._fabs[name]
        plain = fab.plain if isinstance(fab, WatchedFab) else fab
        ghosts, window, depth = plain.ghosts, [], 0
        for lo, hi, first, last in zip(box.lo, box.hi, plain.box.lo, plain.box.hi, strict=True):
            depth = max(depth, first - lo, hi - last)
            window.append(slice(lo - first + ghosts, hi + 1 - first + ghosts))
        if isinstance(self._guard, int) and depth > self._guard:
            raise ReachError(depth - self._guard)
        if depth > ghosts:
            raise IndexError(
                f"this needs {depth} ghost cells of {field or name}, and there are {ghosts}: "
                + ("raise `ghosts` in the State" if self._guard else "a boundary's strip has none")
            )
        values = plain.array[tuple(window)]
        if field not in level.fields.state_of:
            return values, fab, slice(None), depth
        number = level.fields.states[name].fields.index(field)
        return values[..., number], fab, slice(number, number + 1), depth

    def __repr__(self) -> str:
        return f"<Patch: {self.box} of level {self._level.number}>"


def _mesh(lines: Sequence[Floats]) -> tuple[Floats, ...]:
    shape = tuple(map(len, lines))
    return tuple(np.broadcast_to(x, shape) for x in np.meshgrid(*lines, indexing="ij", sparse=True))
