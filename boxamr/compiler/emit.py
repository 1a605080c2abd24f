"""Writes a schedule as an LLVM function that works on one tile.

The last vector of a row reads and computes beyond the row's end, where the driver sees to it that
there is memory. It stores to fields, and reduces, only the lanes within the row.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from boxamr.compiler.graph import CELLS, ORIGINS, ZERO, Offset, Ref, along, minus, plus
from boxamr.compiler.instructions import Function, Module
from boxamr.compiler.schedule import WIDEST_VECTOR, Loop, Schedule

# The members of struct Frame in launching.pyx, as places in an array of integers.
_SHAPE, _MOVED, _ORIGINS, _NEXT, _VIEWS = 0, 3, 4, 13, 16
_NEW_BOX = 8


def emit(schedule: Schedule, masks: frozenset[int], lanes: int) -> str:
    """The function is `tile`. `masks` are the fields of bytes."""
    module = Module(lanes)
    body, stencil = Function(module), schedule.stencil
    ports = [(field, False) for field in stencil.reads()] + [(f, True) for f in stencil.writes()]
    for loop in schedule.loops:
        _LoopWriter(body, schedule, loop, ports, masks).write()
    body.do("ret void")
    head = "void @tile(ptr noalias %frame, ptr noalias %numbers, ptr noalias %tables, "
    return "\n".join([body.text(head + "ptr noalias %scratch)"), *module.declarations])


class _LoopWriter:
    def __init__(
        self,
        body: Function,
        schedule: Schedule,
        loop: Loop,
        ports: list[tuple[int, bool]],
        masks: frozenset[int],
    ) -> None:
        self.body, self.schedule, self.loop = body, schedule, loop
        self.nodes, self.ports, self.masks = schedule.stencil.nodes, ports, masks
        self.axis = 0 if loop.axes == CELLS else loop.axes.bit_length() - 1  # of the vectors
        self.point = ["0", "0", "0"]
        self.rows: dict[tuple[int, bool, int, int, int], str] = {}
        self.rows_ahead: list[tuple[str, str]] = []
        self.known: dict[Ref, str] = {}

    def write(self) -> None:
        body, loop = self.body, self.loop
        counts = [
            body.let(f"add i64 {self._frame(_SHAPE + n)}, {loop.extent[n]}")
            if loop.axes >> n & 1
            else "1"
            for n in range(3)
        ]
        if loop.axes != CELLS:
            # A line is still there from the last tile, unless this one has moved along it.
            moved = body.let(f"and i64 {self._frame(_MOVED)}, {loop.axes or _NEW_BOX}")
            is_stale, axis = body.let(f"icmp ne i64 {moved}, 0"), max(self.axis, 0)
            count = body.let(f"select i1 {is_stale}, i64 {counts[axis]}, i64 0")
            with self._count(axis, count, body.lanes):
                self._compute(count)
            return
        with self._count(2, counts[2], 1), self._count(1, counts[1], 1):
            self._find_rows()
            with self._count(0, counts[0], body.lanes):
                self._compute(counts[0])

    def _frame(self, place: int, kind: str = "i64") -> str:
        return self.body.load("%frame", place, kind)

    @contextmanager
    def _count(self, axis: int, count: str, step: int) -> Iterator[None]:
        body = self.body
        before, top, latch, after, following = body.block, *(body.name() for _ in range(4))
        body.do(f"br i1 {body.let(f'icmp sgt i64 {count}, 0')}, label %{top}, label %{after}")
        body.begin(top)
        self.point[axis] = body.let(f"phi i64 [0, %{before}], [%{following}, %{latch}]")
        yield
        body.do(f"br label %{latch}")
        body.begin(latch)
        body.do(f"%{following} = add nsw i64 {self.point[axis]}, {step}")
        more = body.let(f"icmp slt i64 %{following}, {count}")
        body.do(f"br i1 {more}, label %{top}, label %{after}")
        body.begin(after)

    def _dot(self, factors: list[str], strides: list[str]) -> str:
        total = "0"
        for factor, stride in zip(factors, strides, strict=True):
            total = self.body.let(
                f"add i64 {total}, {self.body.let(f'mul i64 {factor}, {stride}')}"
            )
        return total

    def _find_rows(self) -> None:
        """The addresses at which the present rows of the fields and of scratch begin."""
        body = self.body
        loads = ((self.nodes[n].detail, offset) for n, offset in sorted(self.loop.loads))
        touched = [(field, component, False, offset) for (field, component), offset in loads]
        touched += [(s.field, s.component, True, s.region.lo) for s in self.loop.stores]
        for field, component, is_written, (_, j, k) in touched:
            key = field, is_written, component, j, k
            if key not in self.rows:
                self.rows[key] = self._row(field, is_written, component, (0, j, k))
        # Rows are too short for the processor to foresee. Those to be written come up soon, and
        # those to be read with the next tile.
        for field, component, is_written in self.loop.prefetched:
            shift = ZERO if is_written else [self._frame(_NEXT + n) for n in range(3)]
            row = self._row(field, is_written, component, shift)
            self.rows_ahead.append((row, self._kind(field)))
        strides = list(map(str, self.schedule.strides[1:]))
        self.scratch_row = body.address("%scratch", self._dot(self.point[1:], strides))

    def _row(self, field: int, is_written: bool, component: int, shift: Sequence[object]) -> str:
        body, view = self.body, _VIEWS + 4 * self.ports.index((field, is_written))
        j, k = (body.let(f"add i64 {self.point[n]}, {shift[n]}") for n in (1, 2))
        strides = [self._frame(view + n) for n in (1, 2, 3)]
        index = self._dot([str(shift[0]), j, k, str(component)], ["1", *strides])
        return body.address(self._frame(view, "ptr"), index, self._kind(field))

    def _kind(self, field: int) -> str:
        return "i8" if field in self.masks else "double"

    def _in_field(self, field: int, is_written: bool, component: int, offset: Offset) -> str:
        row, kind = self.rows[field, is_written, component, offset[1], offset[2]], self._kind(field)
        return self.body.address(self.body.address(row, self.point[0], kind), offset[0], kind)

    def _in_scratch(self, ref: Ref) -> str:
        body, schedule, axes = self.body, self.schedule, self.nodes[ref.node].axes
        start, offset = (
            schedule.starts[ref.node],
            minus(ref.offset, schedule.homes[ref.node].offset),
        )
        if axes == CELLS:
            index = start + sum(map(int.__mul__, offset, schedule.strides))
            return body.address(body.address(self.scratch_row, self.point[0]), index)
        base = body.address("%scratch", self.point[axes.bit_length() - 1] if axes else 0)
        return body.address(base, start + sum(offset))

    def _fetch(self, ref: Ref) -> str | None:
        body, node, home = self.body, self.nodes[ref.node], self.schedule.homes.get(ref.node)
        if home and home.loop is not self.loop:
            kind, address = "i64" if node.is_mask else "double", self._in_scratch(ref)
            if node.axes >> max(self.axis, 0) & 1:
                value = body.let(f"load {body.vector(kind)}, ptr {address}, align 8")
            else:
                value = body.splat(body.load(address, 0, kind), kind)
            is_set = f"icmp slt {body.whole} {value}, zeroinitializer"
            return body.let(is_set) if node.is_mask else value
        if node.op == "load":
            field, component = node.detail
            vector = body.vector(self._kind(field))
            address = self._in_field(field, False, component, ref.offset)
            value = body.let(f"load {vector}, ptr {address}, align 1")
            is_set = f"icmp ne {vector} {value}, zeroinitializer"
            return body.let(is_set) if node.is_mask else value
        if node.op == "index":
            axis, origin = node.detail
            first = self._frame(_ORIGINS + 3 * ORIGINS.index(origin) + axis)
            index = body.let(f"add i64 {first}, {self.point[axis]}")
            steps = body.constant(*(float(ref.offset[axis] + n) for n in range(body.lanes)))
            start = body.splat(body.let(f"sitofp i64 {index} to double"))
            return body.let(f"fadd {body.real} {start}, {steps}")
        return None

    def _value(self, root: Ref) -> str:
        def locate(ref: Ref, arg: Ref) -> Ref:
            return Ref(arg.node, along(self.nodes[arg.node].axes, plus(ref.offset, arg.offset)))

        return self.body.evaluate(root, self.nodes, self.known, self._fetch, locate)

    def _compute(self, count: str) -> None:
        body = self.body
        for row, kind in self.rows_ahead:
            address = body.address(row, self.point[0], kind)
            hints = ("i32", "0"), ("i32", "3"), ("i32", "1")  # to read, into the nearest data cache
            body.do(body.call("void", "prefetch.p0", ("ptr", address), *hints))
        for ref in self.loop.slow:
            self._value(ref)
        for ref in sorted(self.loop.kept):
            value, vector = self._value(ref), body.real
            if self.nodes[ref.node].is_mask:
                value, vector = body.let(f"sext {body.mask} {value} to {body.whole}"), body.whole
            body.do(f"store {vector} {value}, ptr {self._in_scratch(ref)}, align 8")
        if self.loop.stores or self.loop.maxima:
            self._deliver(body.let(f"sub i64 {count}, {self.point[0]}"))

    def _deliver(self, remaining: str) -> None:
        """All loads come before the first store, for a field may be both read and written."""
        body, stores = self.body, []
        for field, component, region, ref in self.loop.stores:
            value, kind = self._value(ref), self._kind(field)
            if field in self.masks:
                value = body.let(f"zext {body.mask} {value} to {body.vector(kind)}")
            stores.append((kind, value, self._in_field(field, True, component, region.lo)))
        maxima = [(number, self._value(ref)) for number, ref in self.loop.maxima]
        whole, part, after = body.name(), body.name(), body.name()
        is_part = body.let(f"icmp slt i64 {remaining}, {body.lanes}")
        body.do(f"br i1 {is_part}, label %{part}, label %{whole}")

        body.begin(whole)
        for kind, value, address in stores:
            body.do(f"store {body.vector(kind)} {value}, ptr {address}, align 1")
        for number, value in maxima:
            self._accumulate(number, value)
        body.do(f"br label %{after}")

        body.begin(part)
        limit = body.splat(body.let(f"sitofp i64 {remaining} to double"))
        live = body.compare("olt", body.constant(*map(float, range(body.lanes))), limit)
        for kind, value, address in stores:
            intrinsic = f"masked.store.v{body.lanes}{'i8' if kind == 'i8' else 'f64'}.p0"
            args = (body.vector(kind), value), ("ptr", address), ("i32", "1"), (body.mask, live)
            body.do(body.call("void", intrinsic, *args))
        for number, value in maxima:
            self._accumulate(number, body.select(live, value, body.constant(-math.inf)))
        body.do(f"br label %{after}")
        body.begin(after)

    def _accumulate(self, number: int, value: str) -> None:
        body = self.body
        address = body.address("%scratch", number * WIDEST_VECTOR)
        largest = body.extreme("ogt", value, body.let(f"load {body.real}, ptr {address}, align 8"))
        body.do(f"store {body.real} {largest}, ptr {address}, align 8")
