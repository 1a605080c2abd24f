"""Gives derived fields and sources the ghost cells that they turn out to read."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from boxamr._kernels import Floats
from boxamr.amr.cells import OUTPUT, Cells
from boxamr.amr.hooks import Values, as_values
from boxamr.amr.patch import Patch, ReachError
from boxamr.amr.record import LevelRecord
from boxamr.data import MultiFab
from boxamr.data.ghost_watch import Ghosts


def _on_boxes(
    level: LevelRecord,
    is_compiled: bool,
    work: Callable[..., None],
    states: Mapping[str, MultiFab],
    *arguments: object,
) -> None:
    if is_compiled:
        from boxamr.amr.compiling import on_states

        on_states(level, work, states, *arguments)
    else:
        for cells in level.cells_of(states):
            work(cells, *arguments)


def _with_enough_reach(level: LevelRecord, key: object, attempt: Callable[[int], int]) -> None:
    """attempt(reach) gives the layers that any rank lacked. The level remembers the reach."""
    while lacking := attempt(level.reaches.get(key, 0)):
        level.reaches[key] = level.reaches.get(key, 0) + lacking


def _lacking(level: LevelRecord, work: Callable[[], None]) -> int:
    try:
        work()
    except ReachError as error:
        return int(level.comm.max(error.lacking))
    return int(level.comm.max(0))


def _filled_copy(level: LevelRecord, state: str, ghosts: int, time: float) -> MultiFab:
    data = level.data[state]
    if ghosts <= data.latest.ghosts:
        values = data.latest.copy()
    else:
        values = data.latest.like(ghosts=ghosts, value=None)
        values.copy_from(data.latest)
    level.fill_ghosts(state, values, min(max(time, data.old_time), data.new_time))
    return values


def filled(level: LevelRecord, state: str, ghosts: int) -> MultiFab:
    """A state's latest values with at least that many ghost cells filled. Collective."""
    values = level.data[state].latest
    if ghosts > values.ghosts:
        return _filled_copy(level, state, ghosts, level.time)
    if ghosts:
        level.fill_ghosts(state, values, level.time)
    return values


def _are_filled(level: LevelRecord, values: MultiFab, ghosts: int) -> bool:
    return ghosts <= values.ghosts and not level.comm.any(values.ghost_watch.look() == Ghosts.STALE)


def derive(level: LevelRecord, fields: str | Sequence[str], ghosts: int) -> MultiFab:
    result = level.first.latest.like(fields, ghosts, value=None)
    for name in result.names:
        if name not in level.physics.fields:
            raise KeyError(f"no field {name!r}: there are {', '.join(level.physics.fields)}")
    derived = [level.fields.derived[n] for n in result.names if n in level.fields.derived]
    declared = ghosts + max((field.ghosts for field in derived), default=0)

    compiled = tuple(field.name for field in derived if level.compiles(field.of(level.physics)))
    plain = tuple(name for name in result.names if name not in compiled)

    def write(
        cells: Cells, names: Sequence[str], chosen: Sequence[str], ghosts: int, reach: int
    ) -> None:
        box = cells.valid.grow(ghosts)
        patch, output = Patch(level, cells, box, reach), cells.window(OUTPUT, box)
        for name in chosen:
            output[..., names.index(name)] = patch[name]

    def source(state: str, reach: int) -> MultiFab:
        values = level.data[state].latest
        # Within a step only the scheme knows the time that the values stand for.
        if not reach or (not declared and level.is_advancing and _are_filled(level, values, reach)):
            return values
        return _filled_copy(level, state, reach, level.time)

    def attempt(learnt: int) -> int:
        reach = declared + learnt
        sources = {name: source(name, reach) for name in level.data}

        def evaluate() -> None:
            for chosen, is_compiled in ((plain, False), (compiled, True)):
                if chosen:
                    work = partial(_on_boxes, level, is_compiled, write, sources | {OUTPUT: result})
                    work(result.names, chosen, ghosts, reach)

        if not derived:
            evaluate()
            return 0
        return _lacking(level, evaluate)

    _with_enough_reach(level, result.names, attempt)
    return result


def apply_source(
    level: LevelRecord, time: float, dt: float, ghosts: int, frozen_at: float | None = None
) -> None:
    """With `frozen_at`, the source is that of one moment throughout."""
    undo: list[tuple[Floats, Floats]] = []
    hook, is_compiled = level.physics.source, level.compiles(level.physics.source)
    times = (time, time + dt / 2) if frozen_at is None else (frozen_at, frozen_at)

    def rates_of(patch: Patch, time: float) -> Values:
        return as_values("source", hook(patch, time), may_be_none=False)

    def midpoint_step(
        cells: Cells, _: object, ghosts: int, reach: int, now: float, later: float, dt: float
    ) -> None:
        """The first patch holds the cells that the source reads on the second."""
        first = Patch(level, cells, cells.valid.grow(ghosts + reach), ghosts + 2 * reach)
        second = Patch(level, cells, cells.valid.grow(ghosts), ghosts + reach)
        rates = rates_of(first, now)
        start = {field: second[field].copy() for field in rates}
        undo.extend((second[field], start[field]) for field in start if not is_compiled)
        first.update({f: first[f] + np.multiply(dt / 2, rate) for f, rate in rates.items()})
        rates = rates_of(second, later)
        late = {field: second[field].copy() for field in rates if field not in start}
        undo.extend((second[field], late[field]) for field in late if not is_compiled)
        second.update(
            {f: u + np.multiply(dt, rates.get(f, 0.0)) for f, u in (start | late).items()}
        )

    def attempt(reach: int) -> int:
        own = {name: data.new_for_kernel() for name, data in level.data.items()}
        work = {
            name: values
            if not reach and (not ghosts or _are_filled(level, values, ghosts))
            else _filled_copy(level, name, ghosts + 2 * reach, time)
            for name, values in own.items()
        }
        arguments = (hook, ghosts, reach, *map(float, (*times, dt)))
        undo.clear()
        on_boxes = level.lenient_in_previews()(_on_boxes)
        if lacking := _lacking(
            level, partial(on_boxes, level, is_compiled, midpoint_step, work, *arguments)
        ):
            for view, before in undo:
                view[...] = before
            return lacking
        for name, values in own.items():
            if work[name] is not values:
                _copy_back(values, work[name], min(ghosts, values.ghosts))
        return 0

    _with_enough_reach(level, apply_source, attempt)


def _copy_back(values: MultiFab, work: MultiFab, ghosts: int) -> None:
    values.ghost_watch.settle()
    for fab, done in zip(values.plain_fabs, work.plain_fabs, strict=True):
        box = fab.box.grow(ghosts)
        fab.view(box)[...] = done.view(box)
    if ghosts:
        values.ghost_watch.note(Ghosts.FILLED)
