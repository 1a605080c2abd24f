"""A stencil's machine code, with what its driver must know about it."""

from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from boxamr._kernels.launching import Code, Workspace
from boxamr.compiler.emit import emit
from boxamr.compiler.graph import Region
from boxamr.compiler.kernel import Kernel
from boxamr.compiler.machine import MachineCode, Target
from boxamr.compiler.schedule import Schedule
from boxamr.compiler.stencil import Stencil


class CodeCache:
    """Machine code by the structure of its kernel, and the work space that launches share.

    `len` gives the number of compilations so far. Its users keep in `shared` the traces that serve
    several of them.
    """

    def __init__(self, target: Target | None = None) -> None:
        self.target = target or Target.chosen()
        self.workspace = Workspace()
        self.shared: dict[Hashable, Any] = {}
        self._by_structure: dict[tuple[Stencil, frozenset[int]], Code] = {}
        self._by_kernel: WeakKeyDictionary[Kernel, Code] = WeakKeyDictionary()

    @staticmethod
    def of(owner: object) -> "CodeCache":
        """The one that all users of this object share, for as long as it lives."""
        if owner not in _OWNED:
            _OWNED[owner] = CodeCache()
        return _OWNED[owner]

    def __len__(self) -> int:
        return len(self._by_structure)

    def code(self, kernel: Kernel) -> Code:
        """Compiles it, if no kernel of the same structure has been here."""
        code = self._by_kernel.get(kernel)
        if code is None:
            masks = frozenset(n for n, form in enumerate(kernel.fields) if form.is_mask)
            key = kernel.stencil, masks
            code = self._by_structure.get(key) or _compile(*key, self.target)
            self._by_kernel[kernel] = self._by_structure[key] = code
        return code


_OWNED: WeakKeyDictionary[object, CodeCache] = WeakKeyDictionary()


def _compile(stencil: Stencil, masks: frozenset[int], target: Target) -> Code:
    """The rows are those of the structs in launching.pyx."""
    schedule = Schedule(stencil)
    machine_code = MachineCode(emit(schedule, masks, target.lanes), target)
    reads, touched, writes = stencil.reads(), stencil.reads(with_discarded=True), stencil.writes()

    def port(field: int, needed: Region, hull: Region) -> list[int]:
        return [field, *needed.lo, *needed.hi, *hull.lo, *hull.hi]

    ports = [port(field, reads[field], touched[field]) for field in reads]
    ports += [port(field, region, region) for field, region in writes.items()]
    hazards = [[_hazard(schedule, read, written) for written in writes] for read in reads]
    fluxes = [
        schedule.starts[node]
        + int(np.dot(np.subtract(offset, schedule.homes[node].offset), schedule.strides))
        for tap in stencil.taps
        for node, offset in tap.values
    ]
    sizes = [
        target.lanes, len(reads), len(writes), len(stencil.maxima), schedule.scratch,
        *schedule.tile, *schedule.least_extent, *schedule.strides,
    ]  # fmt: skip
    tables = (np.array(rows, np.int64).ravel() for rows in (sizes, ports, hazards, fluxes))
    return Code(machine_code, machine_code.address, *tables)


def _hazard(schedule: Schedule, read: int, written: int) -> int:
    """When one field would be read after the other has overwritten it, if they were one buffer.

    There is a bit for each axis along which that happens between tiles, and 8 for within a tile.
    """
    nodes, hazard = schedule.stencil.nodes, 0
    stores = [
        (turn, store)
        for turn, loop in enumerate(schedule.loops)
        for store in loop.stores
        if store.field == written
    ]
    for turn, loop in enumerate(schedule.loops):
        for load in loop.loads:
            for store_turn, (_, component, region, _) in stores:
                if nodes[load.node].detail != (read, component):
                    continue
                if store_turn < turn or (store_turn == turn and load.offset != region.lo):
                    hazard |= 8
                for axis, least in enumerate(schedule.least_extent):
                    is_own = loop.extent[axis] == region.extent[axis] == least
                    hazard |= (not is_own or load.offset[axis] != region.lo[axis]) << axis
    return hazard
