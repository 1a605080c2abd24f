"""The base class of all physics."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from itertools import product
from time import perf_counter
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats
from boxamr._kernels.reductions import all_finite
from boxamr.amr import hooks, stencils
from boxamr.amr.derived import derived_fields
from boxamr.amr.patch import Patch, ReachError
from boxamr.amr.stale import GhostGuard
from boxamr.amr.state import State
from boxamr.amr.timers import Stopwatch
from boxamr.balance import DistributionMapping
from boxamr.data import Fab, MultiFab
from boxamr.index import BoxArray, Geometry
from boxamr.inputs import Key, Settings
from boxamr.transfer import Boundary, BoundaryConditions, FluxRegister, FluxTaps, StateData

if TYPE_CHECKING:
    from boxamr.run.amr import Amr

_NOT_FOR_SETUP = ["amr", "level", "inputs", "geometry", "dim", "states", "data", "steps"]
_NOT_FOR_SETUP += ["state", "keys"]
_VALUES = "a dict of values by field"


class AmrLevel:
    """The physics on one level. A subclass sets `state`, and overrides the hooks that it needs.

    There is one instance per level for the whole run, whatever regridding does. Hooks that take
    no patch are called on every rank, and may use collective operations.
    """

    state: ClassVar[State | Sequence[State]] = ()
    keys: ClassVar[Sequence[Key]] = ()
    # Whether a step after which `find_fault` finds something is taken again, with a smaller dt.
    retry_faults: ClassVar[bool] = False
    # The order of accuracy of `advance`, for Richardson's estimate of its error.
    order: ClassVar[int] = 2

    def __init_subclass__(cls) -> None:
        hooks.warn_of_misspellings(cls)

    def __init__(self, amr: "Amr", level: int) -> None:
        self.amr = amr
        self.level = level
        self.inputs: Settings = amr.inputs
        self.geometry: Geometry = amr._config.rules[level].geometry
        self.dim = self.geometry.dim
        self.states = {state.name: state for state in amr._config.states}
        self._state_of = {f: state.name for state in self.states.values() for f in state.fields}
        self._derived_fields = derived_fields(type(self), self.dim)
        self.steps = 0
        self._steps_since_regrid = 0
        self._is_advancing = self._is_previewed = self._has_read_clock = False
        self._reaches: dict[object, int] = {}
        self._stopwatch = Stopwatch()
        self._rejection: tuple[float, str] | None = None
        self._reported_fault: str | None = None
        # Both by the state's name. The registers lie between this level and the coarser one.
        self.data: dict[str, StateData] = {}
        self._registers: dict[str, FluxRegister] = {}
        # What checkpoint_data gave when the level last lost its boxes; and whether that comes from
        # a checkpoint, and so must go to post_restart once there are boxes again.
        self._dormant_data: Mapping[str, Any] = {}
        self._awaits_restart = False
        self._prepare()

    def _prepare(self) -> None:
        if both := self._state_of.keys() & self._derived_fields.keys():
            raise TypeError(f"{min(both)} is a field of a state, and a derived field: rename one")
        before = {name: inspect.getattr_static(self, name) for name in _NOT_FOR_SETUP}
        self.setup()
        self._check_attributes(before)
        if not hasattr(self, "wave_speed"):
            advice = "only a ConservationLaw has source_term: define source(self, patch, time)"
            hooks.refuse_foreign(self, AmrLevel, source_term=advice)
        if self.level == self.amr.comm.rank == 0:
            hooks.warn_of_missing_returns(self)
        self._boundaries = {name: self._boundary(state) for name, state in self.states.items()}

    def _check_attributes(self, before: Mapping[str, object]) -> None:
        kind = type(self).__name__
        for name, value in before.items():
            now = inspect.getattr_static(self, name)
            if now is not value and name in ("state", "keys"):
                if any(isinstance(each, State | Key) for each in np.ravel(np.array(now, object))):
                    raise TypeError(f"setup is too late to set {name}: set it in the class {kind}")
            elif now is not value:
                raise TypeError(f"{kind}.setup replaces self.{name}, which is boxamr's: rename it")
        for name, member in vars(AmrLevel).items():
            own = inspect.getattr_static(self, name)
            is_hidden = inspect.isroutine(member) and not (callable(own) or inspect.isroutine(own))
            if is_hidden or (isinstance(member, property) and not hasattr(own, "__get__")):
                raise TypeError(f"{kind}.{name} hides boxamr's {name}: give it another name")

    # Hooks that every subclass overrides.

    def init_data(self, patch: Patch) -> Mapping[str, ArrayLike] | None:
        """Set the initial values of the fields, which start at zero; or return them."""
        raise NotImplementedError(f"{type(self).__name__} must define init_data(self, patch)")

    def estimate_dt(self) -> float:
        """The largest stable time step on this level. The smallest over the ranks is used."""
        raise NotImplementedError(f"{type(self).__name__} must define estimate_dt(self)")

    def advance(self, time: float, dt: float) -> None:
        """Take `new`, which starts as a copy of `old`, from `time` to `time + dt`."""
        raise NotImplementedError(f"{type(self).__name__} must define advance(self, time, dt)")

    # Optional hooks.

    @classmethod
    def declare_states(cls, inputs: Settings) -> Sequence[State]:
        """Override this, in place of setting `state`, if the fields depend on the inputs."""
        return [cls.state] if isinstance(cls.state, State) else cls.state

    def setup(self) -> None:
        """Read `self.inputs` and prepare. The level has no boxes yet."""

    def tag_cells(self, patch: Patch) -> ArrayLike | None:
        """A boolean array that is true where the patch needs refining. Ghost cells are filled."""
        return None

    def source(self, patch: Patch, time: float) -> Mapping[str, ArrayLike]:
        """The rates of change that `apply_source` adds, by field."""
        return {}

    def inflow_values(self, axis: int, side: int) -> Mapping[str, ArrayLike] | None:
        """The constant value of each field beyond an inflow side (0 is low, 1 is high)."""
        return None

    def boundary_values(
        self, patch: Patch, axis: int, side: int, time: float
    ) -> Mapping[str, ArrayLike] | None:
        """Overwrite, or return, the ghost cells beyond a side. Its condition has filled them.

        The patch holds the fields of one state; with several states, test `field in patch`.
        """
        return None

    def estimate_work(self, boxes: BoxArray) -> ArrayLike | None:
        """The cost of each of this level's new boxes, alike on all ranks. Default: its cells."""
        return None

    def assign_ranks(self, boxes: BoxArray, weights: Floats, n_ranks: int) -> ArrayLike:
        """Override this to choose each box's rank, alike on all ranks, in place of amr.balance."""
        raise NotImplementedError

    def find_fault(self) -> str | None:
        """Describe an invalid value among this rank's cells, if there is one. Not collective."""
        for data in self.data.values():
            values = data.latest
            if not all_finite(values.layout.valid_regions, values.buffer, values.components):
                for field, patch in product(values.names, self.patches()):
                    if not np.isfinite(patch[field]).all():
                        return self.describe_cell(patch, field, ~np.isfinite(patch[field]))
        return None

    def checkpoint_data(self) -> Mapping[str, Any]:
        """Numbers, strings, arrays, lists and dicts to save with the level. Rank 0's are kept."""
        return {}

    def summary_data(self) -> Mapping[str, Any]:
        """More entries for the run's summary. Only level 0 is asked."""
        return {}

    def post_restart(self, data: Mapping[str, Any]) -> None:
        """After a restart, in place of `post_init`, with what `checkpoint_data` gave."""

    def post_init(self) -> None:
        """After the first hierarchy is built and filled."""

    def post_reflux(self) -> None:
        """After the finer levels have corrected this one, and before it is checked for faults."""

    def post_step(self) -> None:
        """After each step of this level, once the finer ones have caught up and corrected it."""

    def post_regrid(self) -> None:
        """After this level or a finer one has got new boxes."""

    # What hooks work with.

    @property
    def new(self) -> MultiFab:
        """The latest values of the first state. The others are in `data[name].new`."""
        return self._first.new

    @property
    def old(self) -> MultiFab:
        """The first state at the start of the latest step. A regrid or a restart forgets it."""
        return self._first.old

    @property
    def latest(self) -> MultiFab:
        """The values of `new`, for reading only."""
        return self._first.latest

    @property
    def time(self) -> float:
        """The time of `new`."""
        self._has_read_clock = True
        return self._first.new_time

    @property
    def boxes(self) -> BoxArray:
        """The level's present boxes, on all ranks."""
        return self._first.latest.boxes

    @property
    def mapping(self) -> DistributionMapping:
        """The rank of each of those boxes."""
        return self._first.latest.mapping

    @property
    def fields(self) -> list[str]:
        """The names of the state's fields, and then of the derived ones."""
        return [*self._state_of, *self._derived_fields]

    def patches(self) -> Iterator[Patch]:
        """This rank's patches of `new`. Reading ghost cells that are stale is an error."""
        return self._patches_of({name: data.new for name, data in self.data.items()})

    def fill_patches(self, time: float) -> Iterator[Patch]:
        """This rank's patches of `new`, with ghost cells filled. Collective.

        `time` is the time that the values stand for, at which coarser levels are interpolated.
        """
        for data in self.data.values():
            self._fill_ghosts(data, data.new, time)
        return self.patches()

    def _fill_ghosts(self, data: StateData, values: MultiFab, time: float) -> None:
        """Fill the ghost cells of a MultiFab that holds the fields of one state. Collective."""
        with self.amr.timers("fill_ghosts"):
            data.fill_ghosts(values, time)

    def flux_taps(self, state: str | None = None) -> list[FluxTaps]:
        """The faces on which an integrator that does not use `apply_fluxes` must add dt * flux."""
        if self is not self.amr._hierarchy.all_levels[self.level]:
            return []
        name, finer = self._state_name(state), self.amr.levels[self.level + 1 : self.level + 2]
        taps = [self._registers[name].fine] if name in self._registers else []
        return taps + [level._registers[name].coarse for level in finer if name in level._registers]

    def _source_rates(self, patch: Patch, time: float) -> Mapping[str, ArrayLike]:
        rates = hooks.as_dict("source", self.source(patch, time), "a dict of rates by field")
        for field, rate in rates.items():
            if rate is None:
                raise hooks.wrong_result("source", f"a rate of {field}", rate)
        return rates

    def apply_source(self, time: float, dt: float, ghosts: int = 0) -> None:
        """Add `source` over dt to `new`, and to that many ghost layers, by the midpoint rule.

        Collective. The source gets the ghost cells that it reads.
        """
        if self._overrides("source"):
            stencils.apply_source(
                self, self._source_rates, time, dt, checks.integer("ghosts", ghosts, 0)
            )

    def report_fault(self, description: str) -> None:
        """Have the step treated as if `find_fault` had found this. One rank's call is enough."""
        self._reported_fault = self._reported_fault or description

    def reject_step(self, reason: str, shrink: float = 0.5) -> None:
        """Have the coarse step taken again with dt * shrink. One rank's call is enough."""
        if not 0 < checks.finite("shrink", shrink) < 1:
            raise ValueError(f"shrink must lie between 0 and 1, not {shrink}")
        self._rejection = min(self._rejection or (1.0, ""), (shrink, reason))

    def derive(self, fields: str | Sequence[str], ghosts: int = 0) -> MultiFab:
        """A new MultiFab of state or derived fields, with ghost cells filled. Collective."""
        return stencils.derive(self, fields, ghosts)

    def _filled(self, state: str, ghosts: int) -> MultiFab:
        """A state's latest values with at least that many ghost cells filled. Collective."""
        data = self.data[state]
        values = data.new
        if ghosts > values.ghosts:
            values = values.like(ghosts=ghosts, value=None)
            values.copy_from(data.new)
        if ghosts:
            self._fill_ghosts(data, values, self.time)
        return values

    def describe_cell(self, patch: Patch, field: str, mask: ArrayLike) -> str:
        """The value and place of the first cell of a patch where the mask is true."""
        cell = tuple(np.argwhere(mask)[0].tolist())
        position = ", ".join(f"{x[cell]:.6g}" for x in patch.centers)
        index = tuple(map(int.__add__, cell, patch.box.lo))
        value = f"{patch[field][cell]:.6g}".replace("nan", "NaN")
        return f"{field} is {value} in cell {index}, at position ({position})"

    def _take_step(
        self, time: float, end: float, keep: Mapping[str, MultiFab] | None = None
    ) -> None:
        """Call `advance`, without reusing the storage of the MultiFabs in `keep`."""
        for name, data in self.data.items():
            data.begin_step(end, keep=(keep or {}).get(name))
        self._is_advancing = True
        result: object = self.advance(time, end - time)  # type: ignore[func-returns-value]
        self._is_advancing = False
        if isinstance(result, Mapping | Sequence | np.ndarray):
            raise TypeError("advance must change self.new or its patches: a result would be lost")
        for data in self.data.values():
            data.latest.ghost_watch.claimed.fill(False)

    def _stand_in(self, geometry: Geometry) -> Self:
        """A copy for trial steps, set up for another geometry, with no data and no registers."""
        twin = copy(self)
        twin.geometry, twin.data, twin._registers, twin._stopwatch = geometry, {}, {}, Stopwatch()
        twin.states = dict(self.states)
        twin._prepare()
        return twin

    def _state_name(self, state: str | None) -> str:
        if state is not None and state not in self.states:
            raise KeyError(f"no state {state!r}: there are {', '.join(self.states)}")
        return state or next(iter(self.states))

    def _overrides(self, hook: str, base: "type[AmrLevel] | None" = None) -> bool:
        return hooks.overrides(self, hook, base or AmrLevel)

    @property
    def _first(self) -> StateData:
        if not self.data:
            raise RuntimeError(f"level {self.level} has no boxes at present")
        return next(iter(self.data.values()))

    def _patches_of(self, states: Mapping[str, MultiFab]) -> Iterator[Patch]:
        for fabs in zip(*states.values(), strict=True):
            started, seconds = perf_counter(), self._stopwatch.by_box
            guard = GhostGuard(self.geometry)
            try:
                yield Patch(self, dict(zip(states, fabs, strict=True)), guard=guard)
                guard.close()
            finally:
                guard.close(judge=False)
            if self._is_advancing:
                seconds[fabs[0].index] = seconds.get(fabs[0].index, 0) + perf_counter() - started

    def _boundary(self, state: State) -> BoundaryConditions:
        sides = self.amr._config.boundaries(state)
        hook = partial(self._fill_side, state.name) if self._overrides("boundary_values") else None
        inflow = {}
        for side, axis in np.ndindex(2, self.dim):
            if sides[side][axis] == Boundary.INFLOW:
                values = hooks.as_dict(
                    "inflow_values", self.inflow_values(axis, side), _VALUES, True
                )
                if unknown := set(values) - set(self._state_of):
                    raise KeyError(f"inflow_values gives {min(unknown)!r}, which is not a field")
                missing = [field for field in state.fields if field not in values]
                if not missing:
                    inflow[axis, side] = np.array([values[field] for field in state.fields])
                elif hook is None:
                    raise self.inputs.error(
                        ("hydro.lo_bc", "hydro.hi_bc")[side],
                        f"the side along {'xyz'[axis]} is inflow, but {type(self).__name__} gives "
                        f"no value of {missing[0]} there: return one from inflow_values, or define "
                        "boundary_values",
                    )
        return BoundaryConditions(
            self.geometry,
            *sides,
            components=len(state.fields),
            vectors=state._vector_components,
            inflow=inflow,
            hook=hook,
        )

    def _fill_side(self, state: str, fab: Fab, axis: int, side: int, time: float) -> None:
        patch = Patch(self, {state: fab})
        with self._lenient_in_previews():
            values = self.boundary_values(patch, axis, side, time)
            patch.update(hooks.as_dict("boundary_values", values, _VALUES, True))

    @contextmanager
    def _lenient_in_previews(self) -> Iterator[None]:
        """A hook may need what only `advance` prepares. A true fault shows in the step itself."""
        try:
            yield
        except Exception as error:
            if not self._is_previewed or isinstance(error, ReachError):
                raise

    def __repr__(self) -> str:
        held = f"{len(self.boxes)} boxes, {self.boxes.size:,} cells" if self.data else "no boxes"
        return f"<{type(self).__name__}, level {self.level}: {held}>"
