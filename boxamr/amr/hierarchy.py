"""The levels, and how they get their boxes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from boxamr._kernels import Ints
from boxamr.amr import hooks, memory
from boxamr.amr.balancing import distribute, has_changing_weights
from boxamr.amr.config import Config
from boxamr.amr.indicators import read_indicators
from boxamr.amr.level import AmrLevel
from boxamr.amr.timers import Stopwatch, Timers
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.gridding import GridMaker, Tags
from boxamr.index import BoxArray
from boxamr.parallel import Communicator
from boxamr.parallel.memory import available_bytes, in_words
from boxamr.transfer import FluxRegister, StateData, average_down

States = dict[str, StateData]


@dataclass(frozen=True)
class _SavedLevel:
    data: States
    values: dict[str, MultiFab]
    registers: dict[str, FluxRegister]
    steps: int
    steps_since_regrid: int


@dataclass(frozen=True)
class SavedHierarchy:
    """The hierarchy between two coarse steps. It refers to the data, and copies none."""

    time: float
    levels: list[_SavedLevel]


class Hierarchy:
    """`all_levels` has an object for every level allowed; `levels` has those with boxes.

    All methods are collective.
    """

    def __init__(
        self, all_levels: Sequence[AmrLevel], config: Config, comm: Communicator, timers: Timers
    ) -> None:
        self.all_levels = all_levels
        self._config, self._comm, self._timers = config, comm, timers
        self._inputs = inputs = all_levels[0].inputs
        self._indicators = read_indicators(inputs, all_levels[0].fields)
        self._available_bytes = available_bytes(comm)
        self._check_fits(
            memory.base_level_bytes(config.rules[0], config.states, comm.size), "amr.n_cell"
        )
        min_boxes = comm.size if inputs["amr.refine_grid_layout"] else 1
        self.grids = GridMaker(
            config.rules, inputs["amr.grid_eff"], inputs["amr.n_proper"], min_boxes
        )

    @property
    def levels(self) -> list[AmrLevel]:
        return [level for level in self.all_levels if level.data]

    def initialise(self) -> None:
        """Build the levels one by one from the initial data, until their boxes settle."""

        def from_initial_data(level: AmrLevel, data: States) -> None:
            level.data = data
            for state in data.values():
                state.new.fill(0)
            for patch in level.patches():
                values = level.init_data(patch)
                patch.update(hooks.as_dict("init_data", values, "a dict of values by field", True))

        self.replace_levels(0, [self.grids.base_level()], 0.0, from_initial_data)
        for _ in range(self._config.max_level + 3):
            if not self.replace_levels(1, self._wanted_boxes(0), 0.0, from_initial_data):
                break
        self.connect()

    def connect(self) -> None:
        """Make coarse data agree with the fine data over it, and set up the flux registers."""
        for level in reversed(self.levels[1:]):
            self.average_down(level)
        self.make_registers()

    def regrid(self, base: int) -> None:
        """Give the levels above `base` the boxes that the tags ask for."""

        def from_present_data(level: AmrLevel, data: States) -> None:
            for name, fresh in data.items():
                fresh.inherit(level.data[name].new if level.data else None)

        with self._timers("regrid"):
            time = self.all_levels[base].time
            changed = self.replace_levels(
                base + 1, self._wanted_boxes(base), time, from_present_data
            )
            self.make_registers(base + 1)
            for level in self.all_levels[base:]:
                level._steps_since_regrid = 0
            for level in self.levels if changed else ():
                level.post_regrid()

    def rebalance(self) -> None:
        """Between coarse steps, move boxes whose weights have changed enough."""
        if self._comm.size == 1 or not has_changing_weights(self.all_levels[0]):
            return
        with self._timers("regrid"):
            coarser: States = {}
            has_moved = False
            for level in self.levels:
                mapping, before = distribute(level, level.boxes), level.data
                level._stopwatch = Stopwatch()
                if (mapping.owners != level.mapping.owners).any():
                    level.data = self._allocate(level, level.boxes, mapping, level.time, coarser)
                    has_moved = True
                for name, data in level.data.items():
                    data.coarser = coarser.get(name)
                    if level.data is not before:
                        data.new.copy_from(before[name].new)
                coarser = level.data
            self.make_registers()
            for level in self.levels if has_moved else ():
                level.post_regrid()

    def _wanted_boxes(self, base: int) -> list[BoxArray]:
        tagging = self.levels[base : self._config.max_level]
        blocks = [self._tagged_blocks(level) for level in tagging]
        return self.grids.finer_levels(base, self.all_levels[base].boxes, blocks)

    def _tagged_blocks(self, level: AmrLevel) -> Ints:
        tags = Tags(level.boxes, level.mapping)
        if level._overrides("tag_cells"):
            for patch, fab in zip(level.fill_patches(level.time), level.new, strict=True):
                mask = level.tag_cells(patch)
                if mask is not None:
                    tags.mark(fab.index, mask)
        for indicator in self._indicators:
            if indicator.applies_to(level):
                indicator.apply(level, tags)
        return self.grids.tagged_blocks(level.level, tags)

    def replace_levels(
        self,
        first: int,
        boxes: Sequence[BoxArray],
        time: float,
        fill: Callable[[AmrLevel, States], None],
    ) -> bool:
        """Give these boxes to the levels from `first` up, and say whether anything changed.

        fill(level, data) sets the values of a level whose boxes differ from those that it has.
        """
        layouts = [*(level.boxes for level in self.levels[:first]), *boxes]
        self._check_fits(self.bytes_needed(layouts), "amr.max_level")
        changed = len(layouts) != len(self.levels)
        for level, wanted in zip(self.all_levels[first:], boxes, strict=False):
            coarser = self.all_levels[level.level - 1].data if level.level else {}
            for name, data in level.data.items():
                data.coarser = coarser.get(name)
            if not level.data or level.boxes != wanted:
                for data in level.data.values():
                    data.reset(data.new, data.new_time)  # frees the old values first
                fresh = self._allocate(level, wanted, distribute(level, wanted), time, coarser)
                fill(level, fresh)
                level.data, changed = fresh, True
                if level._awaits_restart:
                    level._awaits_restart = False
                    level.post_restart(level._dormant_data)
        for level in self.all_levels[len(layouts) :]:
            if level.data and level.steps:
                level._dormant_data = dict(
                    hooks.as_dict("checkpoint_data", level.checkpoint_data(), "a dict")
                )
            level.data, level._registers = {}, {}
        return changed

    def _allocate(
        self,
        level: AmrLevel,
        boxes: BoxArray,
        mapping: DistributionMapping,
        time: float,
        coarser: States,
    ) -> States:
        level._stopwatch = Stopwatch()
        return {
            name: StateData(
                MultiFab(boxes, mapping, state.fields, state.ghosts, value=None),
                time,
                level._boundaries[name],
                coarser.get(name),
                state._limiter,
            )
            for name, state in level.states.items()
        }

    def make_registers(self, first: int = 1) -> None:
        if not self._inputs["amr.do_reflux"]:
            return
        for coarse, fine in zip(self.levels[first - 1 :], self.levels[first:], strict=False):
            registers = {}
            for name in (name for name, state in fine.states.items() if state.conserved):
                below, above = coarse.data[name], fine.data[name]
                present = fine._registers.get(name)
                if present and present._fits(below.latest, above.latest):
                    registers[name] = present
                else:
                    registers[name] = FluxRegister(
                        below.latest, above.latest, coarse.geometry, above.ratio
                    )
            fine._registers = registers

    def bytes_needed(self, layouts: Sequence[BoxArray]) -> float:
        states = self._config.states
        return sum(
            memory.level_bytes(level, boxes, states, self._comm.size)
            for level, boxes in enumerate(layouts)
        )

    def _check_fits(self, needed: float, key: str) -> None:
        if needed > self._available_bytes:
            raise self._inputs.error(
                key,
                f"the grids need {in_words(needed)} of memory, and the job has "
                f"{in_words(self._available_bytes)}. Use fewer cells, or more machines",
            )

    def average_down(self, fine: AmrLevel) -> None:
        with self._timers("average_down"):
            for name, data in fine.data.items():
                coarse = self.all_levels[fine.level - 1]
                average_down(data.latest, coarse.data[name].new, data.ratio, coarse.geometry)

    def reflux(self, fine: AmrLevel) -> None:
        with self._timers("reflux"):
            for name, register in fine._registers.items():
                register.reflux(self.all_levels[fine.level - 1].data[name].new)

    def save(self) -> SavedHierarchy:
        levels = [
            _SavedLevel(
                level.data,
                {name: data.new for name, data in level.data.items()},
                level._registers,
                level.steps,
                level._steps_since_regrid,
            )
            for level in self.all_levels
        ]
        return SavedHierarchy(self.all_levels[0].time, levels)

    def restore(self, saved: SavedHierarchy) -> bool:
        """Undo all steps and regrids since `save`, and say if boxes changed. Not collective."""
        pairs = list(zip(self.all_levels, saved.levels, strict=True))
        has_changed = any(
            level.data is not old.data and (level.data or old.data) for level, old in pairs
        )
        coarser: States = {}
        for level, before in pairs:
            level.data, level._registers = before.data, before.registers
            level.steps, level._steps_since_regrid = before.steps, before.steps_since_regrid
            level._rejection, level._reported_fault, level._is_advancing = None, None, False
            for name, data in level.data.items():
                data.reset(before.values[name], saved.time)
                data.coarser = coarser.get(name)
            for register in level._registers.values():
                register.clear()
            coarser = level.data
        return has_changed
