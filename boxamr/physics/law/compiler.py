"""Compiles a user's functions, with Numba, into the arithmetic of sweeps.py.

It works on LANES lines at once, in an array with a record per position along them. The loops over
the lanes then have constant offsets, which lets LLVM vectorise them.
"""

import math
import types
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from boxamr.physics.law.functions import LawFunction
from boxamr.physics.law.sweeps import GHOSTS

LANES = 32
Compiled = Callable[..., Any]
Pointer = Any
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # these compile faster
_DOUBLES = numba.types.CPointer(numba.float64)
_SIGNATURE = numba.int64(_DOUBLES, numba.int64, numba.float64, numba.float64, _DOUBLES)


class Record(NamedTuple):
    """Where the parts after a cell's state begin. Its flux and its x are those of its low face."""

    low: int
    high: int
    flux: int
    x: int
    speeds: int  # of its waves, on its two faces
    fastest: int  # of the waves so far along the line
    size: int

    @classmethod
    def of(cls, fields: int, dim: int) -> "Record":
        return cls(*(LANES * np.cumsum([fields] * 4 + [dim, 2, 1])).tolist())


def _inlined(function: Callable[..., Any]) -> Compiled:
    compiled: Compiled = numba.njit(forceinline=True, error_model="numpy", **_NO_WRAPPERS)(function)
    return compiled


def _with_helpers(function: Any, depth: int = 0) -> Any:
    """Compile a plain function, and those that it calls by name. Leave anything else alone."""
    if not isinstance(function, types.FunctionType) or depth > 8:
        return function
    scope = dict(function.__globals__)
    for name in scope.keys() & function.__code__.co_names:
        scope[name] = _with_helpers(scope[name], depth + 1)
    cells = (_with_helpers(cell.cell_contents, depth + 1) for cell in function.__closure__ or ())
    closure = tuple(map(types.CellType, cells))
    return _inlined(
        types.FunctionType(function.__code__, scope, None, function.__defaults__, closure)
    )


# Numba cannot build a tuple in a loop, so these build one by recursion.


@cache
def _reader(count: int, step: int = LANES) -> Compiled:
    if count == 1:
        return _inlined(lambda values, at: (values[at],))
    rest = _reader(count - 1, step)
    return _inlined(lambda values, at: (values[at], *rest(values, at + step)))


@cache
def _as_floats(count: int) -> Compiled:
    if count == 1:
        return _inlined(lambda values: (float(values[0]),))
    rest = _as_floats(count - 1)
    return _inlined(lambda values: (float(values[0]), *rest(values[1:])))


@cache
def _picker(*places: int) -> Compiled:
    if not places:
        return _inlined(lambda values: ())
    first, rest = places[0], _picker(*places[1:])
    return _inlined(lambda values: (values[first], *rest(values)))


def attributes(*laws: LawFunction) -> list[str]:
    """The names of the numbers that follow the time in a kernel's last argument."""
    return sorted({name for law in laws for name in law.extras} - {"axis", "x", "t"})


def _caller(law: LawFunction, fields: int, dim: int, axis: int, names: list[str]) -> Compiled:
    """call(work, place of u, place of x, (t, *attributes)), which gives a tuple of floats."""
    function, read_x = _with_helpers(law.function), _reader(dim)
    read_u = _reader(fields) if fields > 1 else _inlined(lambda work, at: work[at])
    pick = _picker(*(["axis", "x", "t", *names].index(name) for name in law.extras))
    is_single = law.outputs is None or fields == 1
    convert = _inlined(lambda value: (float(value),)) if is_single else _as_floats(fields)

    def call(work: Pointer, u: int, x: int, numbers: tuple[float, ...]) -> Any:
        return convert(function(read_u(work, u), *pick((axis, read_x(work, x), *numbers))))

    return _inlined(call)


@cache
def bundle_kernel(flux_law: LawFunction, speed_law: LawFunction, dim: int, axis: int) -> Any:
    """A C function that advances the records of some cells, and says where the fastest waves are.

    The predictor takes half a step of `half_dt_dx`; 0 makes the scheme first order. With dt_dx = 0
    nothing is advanced.
    """
    fields, names = flux_law.outputs or 1, attributes(flux_law, speed_law)
    flux, wave_speed = (_caller(law, fields, dim, axis, names) for law in (flux_law, speed_law))
    low, high, fluxes, x, speeds, fastest, record = Record.of(fields, dim)
    read_numbers = _reader(1 + len(names), 1)

    @_inlined
    def predict(work: Pointer, at: int, half_dt_dx: float, numbers: tuple[float, ...]) -> None:
        for n in range(at, at + fields * LANES):
            down, up = work[n] - work[n - record], work[n + record] - work[n]
            size = min(abs(down), abs(up), 0.25 * abs(down + up))
            half_slope = math.copysign(size, up) if (down * up > 0) & (half_dt_dx > 0) else 0.0
            work[n + low], work[n + high] = work[n] - half_slope, work[n] + half_slope
        for n in range(at, at + LANES):
            work[n + speeds], work[n + speeds + LANES] = (
                abs(wave_speed(work, n, n + x, numbers)[0]),
                abs(wave_speed(work, n, n + record + x, numbers)[0]),
            )
            above = flux(work, n + high, n + record + x, numbers)
            below = flux(work, n + low, n + x, numbers)
            for c in range(fields):
                change = half_dt_dx * (above[c] - below[c])
                work[n + low + c * LANES] -= change
                work[n + high + c * LANES] -= change

    @_inlined
    def solve(work: Pointer, at: int, numbers: tuple[float, ...]) -> None:
        for n in range(at, at + LANES):
            left, right = n - record + high, n + low
            speed = np.maximum(work[n - record + speeds + LANES], work[n + speeds])
            a, b = flux(work, left, n + x, numbers), flux(work, right, n + x, numbers)
            work[n + fastest] = np.maximum(speed, work[n - record + fastest])
            for c in range(fields):
                jump = work[right + c * LANES] - work[left + c * LANES]
                work[n + fluxes + c * LANES] = 0.5 * (a[c] + b[c] - speed * jump)

    def advance(work: Pointer, cells: int, dt_dx: float, half_dt_dx: float, given: Pointer) -> int:
        numbers = read_numbers(given, 0)
        if dt_dx == 0:
            for at in range(0, cells * record, record):
                for n in range(at, at + LANES):
                    speed = abs(wave_speed(work, n, n + x, numbers)[0])
                    work[n + record + fastest] = np.maximum(speed, work[n + fastest])
            return cells * record + fastest
        for i in range(1, cells - 1):
            predict(work, i * record, half_dt_dx, numbers)
            if i >= GHOSTS:
                solve(work, i * record, numbers)
            if i > GHOSTS:
                for n in range((i - 1) * record, (i - 1) * record + fields * LANES):
                    work[n] -= dt_dx * (work[n + record + fluxes] - work[n + fluxes])
        return (cells - GHOSTS) * record + fastest

    return numba.cfunc(_SIGNATURE, error_model="numpy")(advance)
