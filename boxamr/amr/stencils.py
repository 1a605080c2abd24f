"""Gives derived fields and sources the ghost cells that they turn out to read."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from boxamr._kernels import Floats
from boxamr.amr.hooks import Values
from boxamr.amr.patch import Patch, ReachError
from boxamr.amr.record import LevelRecord
from boxamr.data import MultiFab
from boxamr.data.ghost_watch import Ghosts

Source = Callable[[Patch, float], Values]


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
            for fab, fabs in zip(result, level.fabs_of(sources), strict=True):
                patch = Patch(level, fabs, fab.grown_box, reach)
                for component, name in enumerate(result.names):
                    fab.array[..., component] = patch[name]

        if not derived:
            evaluate()
            return 0
        return _lacking(level, evaluate)

    _with_enough_reach(level, result.names, attempt)
    return result


def _midpoint_step(
    source: Source, first: Patch, second: Patch, time: float, dt: float, undo: list[Floats]
) -> None:
    """`first` holds the cells that the source reads on `second`. `undo` gets views and copies."""

    def remember(rates: Mapping[str, object]) -> None:
        for field in rates.keys() - start.keys():
            start[field] = second[field].copy()
            undo.extend((second[field], start[field]))

    start: dict[str, Floats] = {}
    rates = source(first, time)
    remember(rates)
    first.update({f: first[f] + np.multiply(dt / 2, rate) for f, rate in rates.items()})
    rates = source(second, time + dt / 2)
    remember(rates)
    second.update({f: start[f] + np.multiply(dt, rates.get(f, 0.0)) for f in start})


def apply_source(level: LevelRecord, source: Source, time: float, dt: float, ghosts: int) -> None:
    def attempt(reach: int) -> int:
        own = {name: data.new for name, data in level.data.items()}
        work = {
            name: values
            if not reach and (not ghosts or _are_filled(level, values, ghosts))
            else _filled_copy(level, name, ghosts + 2 * reach, time)
            for name, values in own.items()
        }
        undo: list[Floats] = []

        def step() -> None:
            for fabs in level.fabs_of(work):
                box = next(iter(fabs.values())).box.grow(ghosts)
                first = Patch(level, fabs, box.grow(reach), ghosts + 2 * reach)
                _midpoint_step(
                    source, first, Patch(level, fabs, box, ghosts + reach), time, dt, undo
                )

        if lacking := _lacking(level, step):
            for view, before in zip(undo[::2], undo[1::2], strict=True):
                view[...] = before
            return lacking
        for name, values in own.items():
            if work[name] is not values:
                _copy_back(values, work[name], min(ghosts, values.ghosts))
        return 0

    _with_enough_reach(level, apply_source, attempt)


def _copy_back(values: MultiFab, work: MultiFab, ghosts: int) -> None:
    for fab, done in zip(values.plain_fabs, work.plain_fabs, strict=True):
        box = fab.box.grow(ghosts)
        fab.view(box)[...] = done.view(box)
    if ghosts:
        values.ghost_watch.note(Ghosts.FILLED)
