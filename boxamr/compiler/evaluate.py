"""Runs kernels in NumPy, node by node, with no schedule and no machine code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints
from boxamr.compiler import primitives
from boxamr.compiler.graph import ZERO, Node, Offset, Ref, Region
from boxamr.compiler.steps import Buffer, Step, Taps, Temporary

_Fab = tuple[NDArray[Any], Ints]  # [i, j, k, component], and the index of its first point


def evaluate(steps: Sequence[Step], regions: Ints) -> list[tuple[Any, ...]]:
    """As `launch`, with the same bits. It does not check its arguments."""
    values = [step.kernel.values(step.uniforms) for step in steps]
    maxima = [np.empty((len(step.kernel.stencil.maxima), len(regions))) for step in steps]
    for row, region in enumerate(regions):
        temporaries: dict[Temporary, _Fab] = {}
        for step, known, found in zip(steps, values, maxima, strict=True):
            with np.errstate(all="ignore"):
                found[:, row] = _Evaluation(step, known, region, temporaries).run()
    return [s.kernel.results(v, found) for s, v, found in zip(steps, values, maxima, strict=True)]


def _operate(node: Node, args: Sequence[Any], tables: Floats) -> Any:
    match node.op:
        case "constant":
            return (np.bool_ if node.is_mask else np.float64)(float.fromhex(node.detail))
        case "spread" | "confined":
            return args[0]
        case "lookup":
            start, last = tables.view(np.int64)[2 * node.detail :][:2]
            return primitives.lookup(tables[start : start + last + 1].tolist(), args[0])
        case "rarely":
            return primitives.where_rarely(
                args[0], _routine(node.detail, tables), args[2:], args[1]
            )
    return (getattr(primitives, node.op, None) or getattr(np, node.op))(*args)


def _routine(nodes: Sequence[Node], tables: Floats) -> Callable[..., Any]:
    def routine(*parameters: Any) -> Any:
        values: list[Any] = []
        for node in nodes:
            args = [values[arg.node] for arg in node.args]
            is_given = node.op == "parameter"
            values.append(parameters[node.detail] if is_given else _operate(node, args, tables))
        return values[-1]

    return routine


class _Evaluation:
    """Of one step on one region."""

    def __init__(
        self, step: Step, values: list[Any], region: Ints, temporaries: dict[Temporary, _Fab]
    ) -> None:
        self.step, self.values, self.region, self.temporaries = step, values, region, temporaries
        self.stencil = step.kernel.stencil
        grow = np.array([*step.grow, *ZERO][:3])
        self.lo, self.shape = region[1:4] - grow, region[4:] + 2 * grow
        self.regions = self.stencil.regions(with_discarded=True)
        self.arrays: list[Any] = []  # each node over its region

    def run(self) -> list[float]:
        kernel = self.step.kernel
        numbers = kernel.numbers(self.values)
        for place, node in enumerate(self.stencil.nodes):
            value = numbers[node.detail] if node.op == "number" else self._node(place, node)
            shape = self._shape(self.regions[place].extent)
            lengths = [n if node.axes >> axis & 1 else 1 for axis, n in enumerate(shape)]
            self.arrays.append(np.broadcast_to(value, lengths))
        for field, component, region, value in self.stencil.stores:
            array, first = self._fab(field)
            window = _window(self.lo + region.lo - first, self._shape(region.extent))
            array[..., component][window] = self._read(value, Region(ZERO, region.extent))
        for tap, (name, weight) in zip(self.stencil.taps, kernel.taps, strict=True):
            flux = np.stack([self._whole(value, tap.extent) for value in tap.values], axis=-1)
            for taps in self.step.taps.get(name, ()):
                self._add(taps, tap.axis, self.values[weight] * flux)
        return [self._whole(*maximum).max(initial=-np.inf) + 0.0 for maximum in self.stencil.maxima]

    def _shape(self, extent: Offset) -> Any:
        return np.maximum(self.shape + extent, 0)

    def _node(self, place: int, node: Node) -> Any:
        region = self.regions[place]
        if node.op not in ("load", "index"):
            args = [self._read(arg, region) for arg in node.args]
            return _operate(node, args, self.step.kernel.tables)
        lines = [np.arange(n) + region.lo[a] for a, n in enumerate(self._shape(region.extent))]
        if node.op == "index":
            axis, origin = node.detail
            start = {"level": self.lo[axis], "first": 0, "end": -self.shape[axis]}[origin]
            return (np.ix_(*lines)[axis] + start).astype(np.float64)
        array, first = self._fab(node.detail[0])
        # What lies outside the fab is discarded later.
        lines = [np.clip(lines[a] + self.lo[a] - first[a], 0, array.shape[a] - 1) for a in range(3)]
        return array[..., node.detail[1]][np.ix_(*lines)].astype(bool if node.is_mask else float)

    def _read(self, ref: Ref, region: Region) -> Any:
        corner: Any = np.add(region.lo, ref.offset) - self.regions[ref.node].lo
        window, axes = (
            _window(corner, self._shape(region.extent)),
            self.stencil.nodes[ref.node].axes,
        )
        return self.arrays[ref.node][
            tuple(window[a] if axes >> a & 1 else slice(1) for a in range(3))
        ]

    def _whole(self, ref: Ref, extent: Offset) -> Floats:
        return np.broadcast_to(self._read(ref, Region(ZERO, extent)), self._shape(extent))

    def _fab(self, field: int) -> _Fab:
        data = self.step.fields[self.step.kernel.fields[field].name]
        row = data.fabs[self.region[0]] if isinstance(data, Buffer) else self.region
        ghosts = data.ghosts * (np.arange(3) < self.stencil.dim)
        shape, first = (*(row[4:] + 2 * ghosts), data.components), row[1:4] - ghosts
        if isinstance(data, Temporary):
            return self.temporaries.setdefault(data, (np.full(shape, np.nan), first))
        return _fortran(data.values, row[0] * data.components, shape), first

    def _add(self, taps: Taps, axis: int, flux: Floats) -> None:
        key = 3 * self.region[0] + axis
        for row in taps.table[taps.starts[key] : taps.starts[key + 1]]:
            patch = _fortran(taps.buffer, row[8] * taps.components, (*row[5:8], taps.components))
            lo = np.maximum(row[2:5], self.lo)
            shape = np.maximum(np.minimum(row[2:5] + row[5:8], self.lo + flux.shape[:3]) - lo, 0)
            patch[_window(lo - row[2:5], shape)] += flux[_window(lo - self.lo, shape)]


def _window(corner: Ints, shape: Ints) -> tuple[slice, ...]:
    return tuple(map(slice, corner, corner + shape))


def _fortran(buffer: NDArray[Any], start: int, shape: tuple[int, ...]) -> NDArray[Any]:
    return buffer[start : start + np.prod(shape)].reshape(shape, order="F")
