"""What the framework keeps about a level."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from boxamr.amr.cells import FabCells, Loans, judge
from boxamr.amr.fields import Fields
from boxamr.amr.hooks import Hooks, as_dict, is_compiled
from boxamr.amr.patch import Patch, ReachError
from boxamr.amr.timers import Stopwatch, Timers
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.data.storage import Storage
from boxamr.index import BoxArray, Geometry
from boxamr.inputs import Settings
from boxamr.parallel import Communicator
from boxamr.transfer import BoundaryConditions, FluxRegister, FluxTaps, StateData

States = dict[str, StateData]


class LevelRecord:
    """One level, for the whole run. Its dicts are by the name of a state."""

    # The user's level gives these when it is made.
    physics: Hooks
    defines: Callable[[str], bool]  # whether it has a hook of its own by that name
    copy_physics: Callable[["LevelRecord"], None]  # sets a copy of it up for another record
    boundaries: dict[str, BoundaryConditions]

    def __init__(
        self,
        number: int,
        geometry: Geometry,
        fields: Fields,
        inputs: Settings,
        comm: Communicator,
        timers: Timers,
    ) -> None:
        self.number, self.geometry, self.fields = number, geometry, fields
        self.inputs, self.comm, self.timers = inputs, comm, timers
        self.data: States = {}  # empty while the level has no boxes
        self.registers: dict[str, FluxRegister] = {}  # between this level and the coarser one
        self.storage: dict[tuple[int, int], Storage] = {}  # by ghosts and components
        self.finer: LevelRecord | None = None
        self.steps = self.steps_since_regrid = 0
        self.stopwatch = Stopwatch()
        self._loans: Loans = []
        self.is_advancing = self.is_previewed = self.has_read_clock = False
        # What the physics objects to in the present step. A rejection is a factor on dt, and why.
        self.rejection: tuple[float, str] | None = None
        self.fault: str | None = None
        # The layers of ghost cells that a source or some derived fields have turned out to read.
        self.reaches: dict[object, int] = {}
        # Of compiled functions. While one is traced: symbols for the time and the steps, and who
        # must know of the derived fields that it reads.
        self.traces: dict[object, Any] = {}
        self.symbols: Mapping[str, Any] = {}
        self.on_derived: Callable[[object], None] | None = None
        # What checkpoint_data gave when the level last lost its boxes; and whether that comes from
        # a checkpoint, and so must go to post_restart once there are boxes again.
        self.dormant_data: Mapping[str, Any] = {}
        self.awaits_restart = False

    def stand_in(self, geometry: Geometry) -> "LevelRecord":
        """One for trial steps of a copy of the physics, with no data and no neighbours."""
        twin = LevelRecord(self.number, geometry, self.fields, self.inputs, self.comm, self.timers)
        twin.steps = self.steps
        self.copy_physics(twin)
        return twin

    @property
    def first(self) -> StateData:
        if not self.data:
            raise RuntimeError(f"level {self.number} has no boxes at present")
        return next(iter(self.data.values()))

    @property
    def time(self) -> float:
        return self.first.new_time

    @property
    def boxes(self) -> BoxArray:
        return self.first.latest.boxes

    @property
    def mapping(self) -> DistributionMapping:
        return self.first.latest.mapping

    def fill_ghosts(self, state: str, values: MultiFab, time: float) -> None:
        """Of a MultiFab that holds the fields of that state. Collective."""
        with self.timers("fill_ghosts"):
            for _ in self.data[state].fill_ghosts_in_stages(values, time):
                pass
        values.ghost_watch.note_all_filled()

    def cells_of(self, states: Mapping[str, MultiFab]) -> Iterator[FabCells]:
        """Box by box. The time that a step spends on each counts for the balance."""
        for values in states.values():
            values.ghost_watch.settle()
        for fabs in zip(*states.values(), strict=True):
            started, seconds = perf_counter(), self.stopwatch.by_box
            late = self._loans if self.is_advancing else None
            cells = FabCells(dict(zip(states, fabs, strict=True)), self.geometry, late)
            try:
                yield cells
            finally:
                loans = cells.close()
            judge(loans)
            if self.is_advancing:
                seconds[fabs[0].index] = seconds.get(fabs[0].index, 0) + perf_counter() - started

    def patches(self) -> Iterator[Patch]:
        states = {name: data.new_for_kernel() for name, data in self.data.items()}
        return (Patch(self, cells) for cells in self.cells_of(states))

    def compiles(self, function: object) -> bool:
        return is_compiled(function) and self.inputs["hydro.compile"] != "off"

    def derived(self, field: str) -> Callable[[Patch], Any]:
        method = self.fields.derived[field].of(self.physics)
        if self.on_derived:
            self.on_derived(method)
        return method

    def flux_taps(self, state: str) -> list[FluxTaps]:
        above = self.finer.registers if self.finer else {}
        taps = [self.registers[state].fine] if state in self.registers else []
        return [*taps, above[state].coarse] if state in above else taps

    def take_step(
        self, time: float, end: float, keep: Mapping[str, MultiFab] | None = None
    ) -> None:
        """Call `advance`, without reusing the storage of the MultiFabs in `keep`."""
        for name, data in self.data.items():
            data.begin_step(end, keep=(keep or {}).get(name))
        self.is_advancing, self._loans = True, []
        with joined([self]):
            result = self.physics.advance(time, end - time)
        self.is_advancing = False
        judge(self._loans)
        self._loans.clear()
        if isinstance(result, Mapping | Sequence | np.ndarray):
            raise TypeError("advance must change self.new or its patches: a result would be lost")
        self.end_claims()

    def end_claims(self) -> None:
        """A hook that took a fab's array answers for its ghost cells only until it returns."""
        for data in self.data.values():
            data.latest.stored.ghost_watch.claimed.fill(False)

    def find_fault(self) -> str | None:
        fault = self.physics.find_fault()
        self.end_claims()
        return fault

    def saved_data(self) -> Mapping[str, Any]:
        """The physics's own, for a checkpoint."""
        if not self.data:
            return self.dormant_data
        return dict(as_dict("checkpoint_data", self.physics.checkpoint_data()))

    @contextmanager
    def lenient_in_previews(self) -> Iterator[None]:
        """A hook may need what only `advance` prepares. A true fault shows in the step itself."""
        try:
            yield
        except Exception as error:
            if not self.is_previewed or isinstance(error, ReachError):
                raise


@contextmanager
def joined(levels: Sequence[LevelRecord]) -> Iterator[None]:
    """Within the block these levels are on their joined boxes, where they have such."""
    states = [data for level in levels for data in level.data.values()]
    for data in states:
        data.show_joined(True)
    try:
        yield
    finally:
        for data in states:
            data.show_joined(False)
