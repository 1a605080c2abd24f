"""The levels, and how they get their boxes."""

from collections.abc import Callable, Sequence
from copy import copy
from itertools import pairwise

from boxamr.amr.balancing import distribute, has_changing_weights
from boxamr.amr.config import Config
from boxamr.amr.hooks import as_values
from boxamr.amr.indicators import read_indicators, tag_by_hook
from boxamr.amr.memory import Budget
from boxamr.amr.record import LevelRecord, States, joined
from boxamr.amr.state import limiter_of
from boxamr.amr.timers import Stopwatch
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.data.joining import Cut, JoinableMultiFab, joined_cut
from boxamr.data.layout import shared_layout
from boxamr.data.storage import Storage
from boxamr.gridding import GridMaker, Tags
from boxamr.index import BoxArray
from boxamr.transfer import FluxRegister, StateData, average_down

# By level, between two coarse steps: a copy of its record, and its values, which are not copied.
Saved = list[tuple[LevelRecord, dict[str, MultiFab]]]


class Hierarchy:
    """`all_levels` has a record for every level allowed; `levels` has those with boxes.

    All methods are collective.
    """

    def __init__(self, all_levels: Sequence[LevelRecord], config: Config) -> None:
        self.all_levels, self._config, base = all_levels, config, all_levels[0]
        for level, finer in pairwise(all_levels):
            level.finer = finer
        inputs, comm = self._inputs, self._comm = base.inputs, base.comm
        self._timers, self._states = base.timers, list(base.fields.states.values())
        self._indicators = read_indicators(inputs, base.physics.fields)
        self._budget = Budget(self._states, inputs, comm)
        self._budget.check_base_level(config.rules[0])
        self._joins = [level.physics.joins_boxes() for level in all_levels]
        shares = comm.size if inputs["amr.refine_grid_layout"] else 1
        self.grids = GridMaker(config.rules, inputs["amr.grid_eff"], inputs["amr.n_proper"], shares)

    @property
    def levels(self) -> list[LevelRecord]:
        return [level for level in self.all_levels if level.data]

    def initialise(self) -> None:
        """Build the levels one by one from the initial data, until their boxes settle."""

        def from_initial_data(level: LevelRecord, data: States) -> None:
            level.data = data
            for state in data.values():
                state.new.fill(0)
            for patch in level.physics.patches():
                patch.update(as_values("init_data", level.physics.init_data(patch)))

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

        def from_present_data(level: LevelRecord, data: States) -> None:
            for name, fresh in data.items():
                fresh.inherit(level.data[name].latest if level.data else None)

        with self._timers("regrid"):
            time = self.all_levels[base].time
            changed = self.replace_levels(
                base + 1, self._wanted_boxes(base), time, from_present_data
            )
            self.make_registers(base + 1)
            for level in self.all_levels[base:]:
                level.steps_since_regrid = 0
            for level in self.levels if changed else ():
                level.physics.post_regrid()

    def rebalance(self) -> None:
        """Between coarse steps, move boxes whose weights have changed enough."""
        if self._comm.size == 1 or not has_changing_weights(self.all_levels[0]):
            return
        with self._timers("regrid"):
            has_moved = False
            for level in self.levels:
                mapping, before = distribute(level, level.boxes), level.data
                level.stopwatch = Stopwatch()
                self._link(level)
                if (mapping.owners != level.mapping.owners).any():
                    level.data, has_moved = (
                        self._allocate(level, level.boxes, mapping, level.time),
                        True,
                    )
                    for name, data in level.data.items():
                        data.new.join().copy_from(before[name].new.joined)
            self.make_registers()
            for level in self.levels if has_moved else ():
                level.physics.post_regrid()

    def _wanted_boxes(self, base: int) -> list[BoxArray]:
        tagging = self.levels[base : self._config.max_level]
        return self.grids.finer_levels(base, [self._tags(level) for level in tagging])

    def _tags(self, level: LevelRecord) -> Tags:
        has_hook = level.defines("tag_cells")
        indicators = [each for each in self._indicators if each.applies_to(level)]
        sees_patches = has_hook or any(each.takes_patches(level) for each in indicators)
        with joined([] if sees_patches else [level]):
            tags = Tags(level.boxes, level.mapping, level.first.latest.ghosts)
            if has_hook:
                tag_by_hook(level, tags)
            for indicator in indicators:
                indicator.apply(level, tags)
        return tags

    def replace_levels(
        self,
        first: int,
        boxes: Sequence[BoxArray],
        time: float,
        fill: Callable[[LevelRecord, States], None],
    ) -> bool:
        """Give these boxes to the levels from `first` up, and say whether anything changed.

        fill(level, data) sets the values of a level whose boxes differ from those that it has.
        """
        present = self.levels
        layouts = [level.boxes for level in present[:first]] + list(boxes)
        self._budget.check(layouts)
        changed = len(layouts) != len(present)
        for level, wanted in zip(self.all_levels[first:], boxes, strict=False):
            self._link(level)
            if not level.data or level.boxes != wanted:
                for data in level.data.values():
                    data.reset(data.latest, data.new_time)  # frees the old values first
                fresh = self._allocate(level, wanted, distribute(level, wanted), time)
                fill(level, fresh)
                level.data, changed = fresh, True
                if level.awaits_restart:
                    level.awaits_restart = False
                    level.physics.post_restart(level.dormant_data)
        for level in self.all_levels[len(layouts) :]:
            if level.data and level.steps:
                level.dormant_data = level.saved_data()
            level.data, level.registers, level.storage = {}, {}, {}
        return changed

    def _coarser(self, level: LevelRecord, state: str) -> StateData | None:
        return self.all_levels[level.number - 1].data[state] if level.number else None

    def _link(self, level: LevelRecord) -> None:
        for name, data in level.data.items():
            if data.coarser is not (coarser := self._coarser(level, name)):
                data.coarser = coarser

    def _allocate(
        self, level: LevelRecord, boxes: BoxArray, mapping: DistributionMapping, time: float
    ) -> States:
        level.stopwatch, own = Stopwatch(), Cut(boxes, mapping)
        fewer = joined_cut(*own) if self._joins[level.number] else None
        for state in self._states if level.number else ():
            ghosts, components = state.ghosts, len(state.fields)
            storage = level.storage.setdefault((ghosts, components), Storage())
            shared_layout(*fewer or own, ghosts).storage[components] = storage
        return {
            name: StateData(
                JoinableMultiFab(own, fewer, state.fields, state.ghosts)
                if fewer
                else MultiFab(*own, state.fields, state.ghosts, value=None),
                time,
                level.boundaries[name],
                self._coarser(level, name),
                limiter_of(state),
            )
            for name, state in level.fields.states.items()
        }

    def make_registers(self, first: int = 1) -> None:
        if not self._inputs["amr.do_reflux"]:
            return
        for coarse, fine in pairwise(self.levels[first - 1 :]):
            registers = {}
            for name in (name for name, state in fine.fields.states.items() if state.conserved):
                below, above = coarse.data[name].latest.joined, fine.data[name].latest.joined
                register = fine.registers.get(name)
                if not (register and register.coarse.fits(below) and register.fine.fits(above)):
                    register = FluxRegister(below, above, coarse.geometry, fine.data[name].ratio)
                registers[name] = register
            fine.registers = registers

    def average_down(self, fine: LevelRecord) -> None:
        with self._timers("average_down"):
            for name, data in fine.data.items():
                coarse = self.all_levels[fine.number - 1].data[name]
                average_down(data.latest.joined, coarse.new.join(), data.ratio, coarse.geometry)

    def reflux(self, fine: LevelRecord) -> None:
        with self._timers("reflux"):
            for name, register in fine.registers.items():
                register.reflux(self.all_levels[fine.number - 1].data[name].new.join())

    def save(self) -> Saved:
        return [
            (copy(lev), {name: d.new_for_kernel() for name, d in lev.data.items()})
            for lev in self.all_levels
        ]

    def restore(self, saved: Saved, time: float) -> bool:
        """Undo all steps and regrids since `save`, and say if boxes changed. Not collective."""
        has_changed = False
        for level, (before, values) in zip(self.all_levels, saved, strict=True):
            has_changed |= level.data is not before.data and bool(level.data or before.data)
            level.data, level.registers = before.data, before.registers
            level.steps, level.steps_since_regrid = before.steps, before.steps_since_regrid
            level.rejection, level.fault, level.is_advancing = None, None, False
            self._link(level)
            for name, data in level.data.items():
                data.reset(values[name], time)
            for register in level.registers.values():
                register.clear()
        return has_changed
