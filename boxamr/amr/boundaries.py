"""Makes a state's BoundaryConditions from the inputs, its declaration and the level's hooks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from boxamr import checks
from boxamr.amr.cells import Cells, FabCells
from boxamr.amr.hooks import as_values
from boxamr.amr.patch import Patch
from boxamr.amr.record import LevelRecord
from boxamr.amr.state import State
from boxamr.transfer import Boundary, BoundaryConditions
from boxamr.transfer.boundary import Strips, StripsHook, usual_sides

_KEYS = ("hydro.lo_bc", "hydro.hi_bc")


def _kinds(level: LevelRecord, state: State, side: int) -> Sequence[Boundary]:
    inputs, key, own = level.inputs, _KEYS[side], (state.lo_bc, state.hi_bc)[side]
    periodic, usual = level.geometry.periodic, usual_sides(level.geometry, side)
    if own is not None:
        kinds = map(Boundary.parse, checks.per_axis(key[6:], own, len(periodic)))
        return [Boundary.PERIODIC if p else k for p, k in zip(periodic, kinds, strict=True)]
    if inputs[key] is None:
        return usual
    if usual[0].reflects and not inputs[key][0].reflects:
        raise inputs.error(key, "the side at r = 0 is the axis: give symmetry there")
    for axis, kind in enumerate(inputs[key]):
        if (kind == Boundary.PERIODIC) != periodic[axis]:
            remedy = "0 (periodic) here" if periodic[axis] else "another kind of side here"
            raise inputs.error(
                key,
                f"the side along {'xyz'[axis]} is {kind.name.lower()}, but "
                f"geometry.is_periodic is {int(periodic[axis])} for that axis. "
                f"Give {remedy}, or change geometry.is_periodic",
            )
    return list(inputs[key])


def conditions_of(level: LevelRecord, state: State) -> BoundaryConditions:
    def work(cells: Cells, hook: Callable[..., Any], axis: int, side: int, time: float) -> None:
        patch = Patch(level, cells)
        patch.update(as_values("boundary_values", hook(patch, axis, side, time)))

    @level.lenient_in_previews()
    def overwrite(strips: Strips, axis: int, side: int, time: float) -> None:
        hook = level.physics.boundary_values
        if not level.compiles(hook):
            for fab in strips.fabs():
                work(FabCells({state.name: fab}, level.geometry), hook, axis, side, time)
        else:
            from boxamr.amr.compiling import on_regions
            from boxamr.compiler import Buffer

            layout = strips.layout
            data = Buffer(strips.buffer, layout.fab_table, len(state.fields), layout.ghosts)
            on_regions(level, work, {state.name: data}, strips.table, hook, axis, side, float(time))

    sides, has_hook = [_kinds(level, state, n) for n in (0, 1)], level.defines("boundary_values")
    inflow = {}
    for side, axis in np.ndindex(2, level.geometry.dim):
        if sides[side][axis] == Boundary.INFLOW:
            values = as_values("inflow_values", level.physics.inflow_values(axis, side))
            if unknown := set(values) - set(level.fields.state_of):
                raise KeyError(f"inflow_values gives {min(unknown)!r}, which is not a field")
            missing = [field for field in state.fields if field not in values]
            if not missing:
                inflow[axis, side] = np.array([values[field] for field in state.fields])
            elif not has_hook:
                raise level.inputs.error(
                    _KEYS[side],
                    f"the side along {'xyz'[axis]} is inflow, but {type(level.physics).__name__} "
                    f"gives no value of {missing[0]} there: return one from inflow_values, or "
                    "define boundary_values",
                )
    return BoundaryConditions(
        level.geometry,
        *sides,
        components=len(state.fields),
        vectors=[[state.fields.index(field) for field in vector] for vector in state.vectors],
        inflow=inflow,
        hook=StripsHook(overwrite) if has_hook else None,
    )
