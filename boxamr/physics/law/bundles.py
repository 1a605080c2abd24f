"""Feeds the lines of a fab to the kernel that compiler.py makes."""

import math
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from boxamr._kernels import Floats, Ints
from boxamr.physics.law.compiler import LANES, Record, attributes, bundle_kernel
from boxamr.physics.law.sweeps import GHOSTS, Lines, NumpySweeps

_index = np.uint64  # spares the test for a negative index


@lru_cache(maxsize=512)
def _bundles(shape: tuple[int, ...], counts: tuple[int, ...], axis: int) -> tuple[Ints, Ints, int]:
    """For lines in a corner of an array: offsets[bundle, lane], indices[axis, ...], and the stride.

    The last line fills the lanes that are left over.
    """
    ends = np.where(np.arange(len(shape)) == axis, 1, counts)
    numbers = np.minimum(np.arange(-(-ends.prod() // LANES) * LANES), ends.prod() - 1)
    indices = np.array(np.unravel_index(numbers.reshape(-1, LANES), ends, order="F"))
    strides = np.cumprod((1, *shape[:-1]))
    return np.einsum("a,abl->bl", strides, indices), indices, int(strides[axis])


@numba.njit(nogil=True)
def _move(
    work: Floats, record: int, count: int, data: Floats, starts: Ints, strides: Any, out: Any
) -> None:
    """Between the first parts of `count` records and some lines of the data."""
    stride, size, fields = strides
    is_row = True
    for lane in range(LANES):
        is_row &= starts[lane] == starts[0] + lane
    for c in range(fields):
        for i in range(count):
            at, origin = i * record + c * LANES, i * stride + c * size
            row = origin + starts[0]
            if is_row and out:
                for lane in range(LANES):
                    data[_index(row + lane)] = work[_index(at + lane)]
            elif is_row:
                for lane in range(LANES):
                    work[_index(at + lane)] = data[_index(row + lane)]
            elif out:
                for lane in range(LANES):
                    data[_index(origin + starts[lane])] = work[_index(at + lane)]
            else:
                for lane in range(LANES):
                    work[_index(at + lane)] = data[_index(origin + starts[lane])]


@numba.njit(nogil=True)
def _sweep(
    kernel: Any,
    work: Floats,
    record: Record,
    cells: int,
    state: Any,
    kept: Any,
    across: Any,
    steps: Any,
    numbers: Floats,
) -> float:
    (data, starts, strides), (fluxes, flux_starts, flux_strides) = state, kept
    (places, positions), (dt_dx, half_dt_dx) = across, steps
    fastest, inner, count = 0.0, work[GHOSTS * record.size :], cells - 2 * GHOSTS
    inwards, outwards = np.bool_(False), np.bool_(True)  # Numba would compile each literal anew
    for bundle in range(len(starts)):
        _move(work, record.size, cells, data, starts[bundle], strides, inwards)
        for n in range(len(places)):
            for i in range(cells + 1):
                for lane in range(LANES):
                    work[_index(i * record.size + places[n] + lane)] = positions[n, bundle, lane]
        speeds = kernel(work.ctypes, cells, dt_dx, half_dt_dx, numbers.ctypes)
        for lane in range(LANES):
            fastest = np.maximum(fastest, work[speeds + lane])
        if dt_dx:
            _move(
                inner,
                record.size,
                count,
                data[GHOSTS * strides[0] :],
                starts[bundle],
                strides,
                outwards,
            )
        if len(fluxes):
            _move(
                inner[record.flux :],
                record.size,
                count + 1,
                fluxes,
                flux_starts[bundle],
                flux_strides,
                outwards,
            )
    return fastest


class CompiledSweeps(NumpySweeps):
    """The same arithmetic in the same order. The first call along each axis compiles."""

    def fastest(self, level: object, lines: Lines, time: float) -> float:
        # Any lines will do, and those along y are the quickest to read.
        along_y = lines._replace(axis=min(len(lines.window) - 1, 1))
        return self._run(level, along_y, lines.axis, time, 0.0, False, False)[0]

    def sweep(
        self, level: object, lines: Lines, time: float, dt_dx: float, sloped: bool, keep: bool
    ) -> tuple[float, Floats]:
        """Without `keep` the fluxes are empty."""
        return self._run(level, lines, lines.axis, time, dt_dx, sloped, keep)

    def _run(
        self,
        level: object,
        lines: Lines,
        law_axis: int,
        time: float,
        dt_dx: float,
        sloped: bool,
        keep: bool,
    ) -> tuple[float, Floats]:
        (*shape, fields), axis, dim = lines.array.shape, lines.axis, len(lines.window)
        counts = tuple(part.stop - part.start for part in lines.window)
        corner = sum(part.start * math.prod(shape[:n]) for n, part in enumerate(lines.window))
        starts, indices, stride = _bundles(tuple(shape), counts, axis)
        faces = (*counts[:axis], (counts[axis] - 2 * GHOSTS + 1) * keep, *counts[axis + 1 :])
        fluxes = np.empty((*faces, fields), order="F")
        flux_starts, _, flux_stride = _bundles(faces, faces, axis)

        record, laws = Record.of(fields, dim), (self.flux, self.wave_speed)
        work = np.zeros((counts[axis] + 1, record.size))
        others = [n for n in range(dim) if n != axis and any("x" in law.extras for law in laws)]
        along = lines.positions[axis][:, None]
        work[: len(along), record.x + axis * LANES :][:, :LANES] = along
        positions = np.reshape(
            [lines.positions[n][indices[n]] for n in others], (-1, *starts.shape)
        )
        fastest = _sweep(
            bundle_kernel(*laws, dim, law_axis).ctypes,
            work.ravel(),
            record,
            counts[axis],
            (lines.array.ravel("F")[corner:], starts, (stride, math.prod(shape), fields)),
            (fluxes.ravel("F"), flux_starts, (flux_stride, math.prod(faces), fields)),
            (record.x + LANES * np.array(others, dtype=np.int64), positions),
            (float(dt_dx), 0.5 * dt_dx * sloped),
            np.array(
                [time, *(getattr(level, name) for name in attributes(*laws))], dtype=np.float64
            ),
        )
        return float(fastest), fluxes
