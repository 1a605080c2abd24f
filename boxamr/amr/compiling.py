"""Runs a function of a patch as machine code, on all of a rank's boxes in one call."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from types import FunctionType
from typing import Any, NamedTuple

from boxamr._kernels import Ints
from boxamr.amr.cells import has_gaps
from boxamr.amr.patch import Patch, ReachError
from boxamr.amr.record import LevelRecord
from boxamr.amr.traced_cells import TracedCells
from boxamr.compiler import (
    Buffer,
    CodeCache,
    Guard,
    Kernel,
    Step,
    Trace,
    launch,
    run_traced,
    whole_fabs,
)
from boxamr.data import MultiFab
from boxamr.data.ghost_watch import Ghosts

Work = Callable[..., Any]
_MOST_TRACES = 256
# What a level answers from its record, apart from its time and steps, which become symbols.
_FROM_THE_RECORD = {
    "data",
    "new",
    "old",
    "latest",
    "boxes",
    "mapping",
    "reject_step",
    "report_fault",
}


class _Traced(NamedTuple):
    guard: Guard | None  # None if it must be traced at each call
    kernel: Kernel
    cells: TracedCells
    reads_clock: bool
    pack: Callable[[tuple[Any, ...]], Any]  # gives a box's results the form that was returned
    takes_symbols: bool  # for the time and the other numbers

    def holds(self, level: LevelRecord, uniforms: Mapping[str, Any]) -> bool:
        may_run = level.is_advancing or not self.cells.tapped
        return bool(
            may_run and self.guard and self.guard.holds() and self.kernel.holds_for(uniforms)
        )


def _key_of(value: object) -> object:
    """The guard keeps the other objects alive, and notices when they change."""
    if isinstance(value, float):
        return float
    if isinstance(value, tuple):
        return type(value), *(part if isinstance(part, float) else _key_of(part) for part in value)
    if isinstance(value, int | str):
        return type(value), value
    if isinstance(value, partial | FunctionType):
        value = getattr(value, "compiled_from", value)
    return id(getattr(value, "__func__", value)), id(getattr(value, "__self__", None))


def _trace(
    level: LevelRecord,
    work: Work,
    buffers: Mapping[str, Buffer],
    arguments: Sequence[Any],
    uniforms: Mapping[str, Any],
) -> _Traced:
    # A hook names a level's class to call its methods, and never to make one.
    makers = [vars(base).get("__init__") for base in type(level.physics).__mro__]
    guard, trace = Guard(*arguments, ignoring=[level, *makers]), Trace(level.geometry.dim)
    cells = TracedCells(trace, buffers, level.geometry)
    symbols = {name: trace.uniform(name, value) for name, value in uniforms.items()}
    given = [symbols.get(str(n), each) for n, each in enumerate(arguments)]
    had_read_clock, level.has_read_clock = level.has_read_clock, False
    level.symbols, level.on_derived = symbols, guard.watch
    try:
        result = run_traced(work, cells, *given)
    finally:
        reads_clock, level.has_read_clock = level.has_read_clock, had_read_clock
        level.symbols, level.on_derived = {}, None
    parts, pack = _unpacked(result)
    is_guarded = bool(uniforms) and guard.names.isdisjoint(_FROM_THE_RECORD)
    kernel = trace.finish(*parts)
    return _Traced(guard if is_guarded else None, kernel, cells, reads_clock, pack, bool(uniforms))


def _unpacked(result: Any) -> tuple[Sequence[Any], Callable[[tuple[Any, ...]], Any]]:
    if isinstance(result, dict):
        return list(result.values()), lambda row: dict(zip(result, row, strict=True))
    if isinstance(result, tuple | list):
        return result, getattr(result, "_make", type(result))
    return [result] * (result is not None), itemgetter(0)


def _prepare(
    level: LevelRecord, work: Work, buffers: Mapping[str, Buffer], arguments: Sequence[Any]
) -> tuple[_Traced, Step]:
    """work(cells, *arguments) is boxamr's. The user's functions are among the arguments."""
    uniforms = {str(n): each for n, each in enumerate(arguments) if isinstance(each, float)}
    uniforms |= {"time": level.time if level.data else 0.0, "steps": level.steps}
    forms = tuple((name, data.components, data.ghosts) for name, data in buffers.items())
    key = (work.__code__, forms, *map(_key_of, arguments))
    traced: _Traced | None = level.traces.pop(key, None)
    if not (traced and traced.holds(level, uniforms)):
        with level.timers("compile"):
            attempt, takes_symbols = (
                partial(_trace, level, work, buffers, arguments),
                not traced or traced.takes_symbols,
            )
            try:
                traced = attempt(uniforms if takes_symbols else {})
            except Exception as error:
                if not takes_symbols or isinstance(error, ReachError):
                    raise
                traced = None
            # What fails on a symbol for the time, such as a call into SciPy, may work on a number.
            traced = traced or attempt({})
            CodeCache.of(level.physics.amr).code(traced.kernel)
    level.traces[key] = traced
    if len(level.traces) > _MOST_TRACES:
        del level.traces[next(iter(level.traces))]
    level.has_read_clock |= traced.reads_clock
    taps = {name: level.physics.flux_taps(name) for name in traced.cells.tapped}
    return traced, Step(traced.kernel, buffers, uniforms, taps=taps)


def _launch(level: LevelRecord, traced: _Traced, step: Step, regions: Ints) -> list[Any]:
    (columns,) = launch(CodeCache.of(level.physics.amr), [step], regions, level.comm.threads)
    if not columns:
        return [None] * len(regions)
    return list(map(traced.pack, zip(*columns, strict=True)))


def on_regions(
    level: LevelRecord, work: Work, buffers: Mapping[str, Buffer], regions: Ints, *arguments: Any
) -> None:
    """On rows of (fab, lo xyz, shape xyz). It may read nothing beyond them."""
    strips = {name: data._replace(ghosts=0) for name, data in buffers.items()}
    traced, step = _prepare(level, work, strips, arguments)
    if traced.kernel.writes:
        _launch(level, traced, Step(step.kernel, buffers, step.uniforms), regions)


def on_states(
    level: LevelRecord,
    work: Work,
    states: Mapping[str, MultiFab],
    *arguments: Any,
    outputs: Mapping[str, Buffer] | None = None,
) -> list[Any]:
    """On every box. Gives the result for each."""
    buffers = {name: Buffer.of(values) for name, values in states.items()} | dict(outputs or {})
    traced, step = _prepare(level, work, buffers, arguments)
    for (name, number), error in traced.cells.needed.items():
        values, layout = states[name], states[name].layout
        if traced.kernel.ghosts(name):
            state = values.ghost_watch.look(components=slice(number, number + 1))
            if state == Ghosts.STALE or (
                state == Ghosts.EXCHANGED
                and has_gaps(layout, layout.grown(layout.local, layout.ghosts), level.geometry)
            ):
                raise error.with_traceback(None)
    results = _launch(level, traced, step, whole_fabs(next(iter(buffers.values())).fabs))
    for field, number, region, _ in traced.kernel.stencil.stores:
        if (name := traced.kernel.fields[field].name) in states:
            has_ghosts = min(region.lo) < 0 or max(region.hi) > 0
            states[name].ghost_watch.note_kernel(number, has_ghosts)
    return results


def for_patches(
    level: LevelRecord, function: Work, arguments: Sequence[Any], options: Mapping[str, Any]
) -> list[Any]:
    def work(cells: TracedCells, function: Work, names: tuple[str, ...], *values: Any) -> Any:
        count = len(values) - len(names)
        named = dict(zip(names, values[count:], strict=True))
        return function(Patch(level, cells), *values[:count], **named)

    states = {name: data.new_for_kernel() for name, data in level.data.items()}
    return on_states(level, work, states, function, tuple(options), *arguments, *options.values())
