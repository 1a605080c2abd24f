"""One box of a level, as the physics sees it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats
from boxamr.amr.cells import Cells
from boxamr.amr.fields import Fields
from boxamr.checks import wrong_result
from boxamr.data import Fab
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
    def derived(self, field: str) -> Callable[["Patch"], Any]: ...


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
        cells: Cells,
        box: Box | None = None,
        filled: int | None = None,
        lends: bool = True,
    ) -> None:
        # `filled` is the number of layers of ghost cells that are known to be, if one is known.
        self._level, self._cells, self._filled, self._lends = level, cells, filled, lends
        self._box = cells.valid if box is None else box
        self.shape = cells.shape(self._box)
        self.dim = level.geometry.dim
        self.dx = level.geometry.dx

    @property
    def box(self) -> Box:
        """The indices of the cells."""
        return self._cells.revealed(self._box)

    @property
    def fab(self) -> Fab:
        """The first state's whole array, for a kernel in another language."""
        fab = self._cells.fab
        # A derived field may read all of it.
        if not self._lends and self._filled is not None and self._filled < fab.ghosts:
            raise ReachError(fab.ghosts - self._filled)
        return fab

    @property
    def centers(self) -> tuple[Floats, ...]:
        """The coordinates of the cell centres: per axis, a read-only array of the patch's shape."""
        return self._cells.positions(self._box)

    def face_centers(self, axis: int) -> tuple[Floats, ...]:
        """As `centers`, for the faces across an axis."""
        return self._cells.positions(self._box, self._axis(axis))

    def grow(self, cells: int | Sequence[int]) -> "Patch":
        """The patch with that many layers of its ghost cells."""
        return Patch(self._level, self._cells, self._box.grow(cells), self._filled, self._lends)

    def __getitem__(self, field: str | None) -> Floats:
        return self._values(field, self._box, self._lends)

    def __setitem__(self, field: str | None, values: ArrayLike) -> None:
        if field in self._level.fields.derived:
            raise KeyError(f"{field} is a derived field, and cannot be set")
        if values is None:
            raise TypeError(f"cannot set {field} to None. Does a function lack its `return`?")
        view, name, components, depth = self._locate(field, self._box)
        try:
            view[...] = values
        except ValueError as error:
            raise ValueError(f"cannot set {field}, of shape {view.shape}: {error}") from None
        if self._filled is None:
            self._cells.note_write(name, components, depth > 0)

    def update(self, fields: Mapping[str, ArrayLike]) -> None:
        """Set several fields."""
        for field, values in fields.items():
            self[field] = values

    def __contains__(self, field: str) -> bool:
        level = self._level
        return (
            field in level.fields.derived or level.fields.state_of.get(field) in self._cells.names
        )

    def shifted(self, field: str | None, axis: int, cells: int) -> Floats:
        """The field that many cells further along an axis: u[i + cells]."""
        offset = [0] * self.dim
        offset[self._axis(axis)] = cells
        return self._values(field, self._box.shift(offset))

    def faces(self, field: str | None, axis: int, width: int = 1) -> tuple[Floats, ...]:
        """The values of the `width` cells below, and then of those above, each face across an axis.

        There is one more face than there are cells.
        """
        step = np.eye(self.dim, dtype=int)[self._axis(axis)]
        above = Box(self._box.lo, self._box.hi + step)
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
        if self._box != self._cells.valid or not level.is_advancing:
            raise RuntimeError("fluxes apply only to a patch from fill_patches, within advance")
        if fluxes is None:
            raise wrong_result("the function that gives the fluxes", "a list, by axis", fluxes)
        if isinstance(fluxes, np.ndarray) and fluxes.shape[:1] != (self.dim,):
            raise ValueError(f"expected a list of {self.dim} fluxes, one per axis, not one array")
        listed = list(fluxes)
        if len(listed) != self.dim:
            raise ValueError(
                f"expected a list of {self.dim} fluxes, one per axis, not {len(listed)}"
            )
        fields = level.fields.states[name].fields
        arrays = [self._flux_array(flux, axis, fields) for axis, flux in enumerate(listed)]
        self._cells.tap(name, level.physics.flux_taps(name), arrays, weight * dt)
        # The whole change comes first, since a flux may be a view of the state.
        change: Any = sum(dt / self.dx[n] * np.diff(flux, axis=n) for n, flux in enumerate(arrays))
        if level.geometry.axisymmetric:
            change += dt * (arrays[0][1:] + arrays[0][:-1]) / (2 * self.centers[0][..., None])
        values = self._cells.window(name, self._box)
        for number, field in enumerate(fields):
            if any(not isinstance(flux, Mapping) or field in flux for flux in listed):
                values[..., number] -= change[..., number]
                self._cells.note_write(name, slice(number, number + 1), False)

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
        array, shape = self._cells.array(flux), (*faces, len(fields))
        if array.shape == faces and len(fields) == 1:
            return array[..., None]
        if array.shape not in ((), shape):
            raise ValueError(
                f"the flux along {'xyz'[axis]} must have shape "
                f"{faces if len(fields) == 1 else shape}, one value per face, not {array.shape}"
            )
        return array if array.shape else self._cells.array(array, shape)

    def _axis(self, axis: int) -> int:
        if not 0 <= checks.integer("axis", axis) < self.dim:
            raise ValueError(f"there is no axis {axis} in {self.dim}D")
        return axis

    def _values(self, field: str | None, box: Box, lend: bool = False) -> Floats:
        if field is not None and field in self._level.fields.derived:
            return self._derived(field, box)
        view, name, components, depth = self._locate(field, box)
        if depth > 0 and self._filled is None:
            self._cells.check_ghosts(name, field or "the state", components, box, lend)
        return view

    def _derived(self, field: str, box: Box) -> Floats:
        result = self._level.derived(field)(
            Patch(self._level, self._cells, box, self._filled, False)
        )
        if result is None:
            raise wrong_result(field, "an array of the patch's shape", result)
        values, shape = self._cells.array(result), self._cells.shape(box)
        if values.shape not in ((), shape):
            raise ValueError(f"{field} must have the shape {shape}, not {values.shape}")
        return values if values.shape else self._cells.array(values, shape)

    def _locate(self, field: str | None, box: Box) -> tuple[Floats, str, slice, int]:
        """A view, its state and components, and the layers of ghost cells that it reaches into."""
        fields, cells = self._level.fields, self._cells
        name = next(iter(cells.names)) if field is None else fields.state_of.get(field, field)
        if name not in cells.names:
            known = [field for field in self._level.physics.fields if field in self]
            raise KeyError(f"no field {field!r} here: there are {', '.join(known)}")
        depth = max(map(int.__sub__, cells.valid.lo + box.hi, box.lo + cells.valid.hi))
        if self._filled is not None and depth > self._filled:
            raise ReachError(depth - self._filled)
        if depth > cells.ghosts(name):
            is_strip = cells.ghosts(name) < fields.states[name].ghosts
            raise IndexError(
                f"this needs {depth} ghost cells of {field or name}, and there are "
                f"{cells.ghosts(name)}: "
                + ("a boundary's strip has none" if is_strip else "raise `ghosts` in the State")
            )
        values = cells.window(name, box)
        if field not in fields.state_of:
            return values, name, slice(None), depth
        number = fields.states[name].fields.index(field)
        return values[..., number], name, slice(number, number + 1), depth

    def __repr__(self) -> str:
        return f"<Patch: {self._box} of level {self._level.number}>"
