"""The base class of all physics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats
from boxamr._kernels.reductions import all_finite
from boxamr.amr.boundaries import conditions_of
from boxamr.amr.patch import Patch
from boxamr.amr.record import LevelRecord
from boxamr.amr.state import State
from boxamr.amr.stencils import apply_source, derive
from boxamr.amr.subclassing import (
    guarding_names,
    overrides,
    refuse_foreign,
    warn_of_missing_returns,
    warn_of_misspellings,
)
from boxamr.balance import DistributionMapping
from boxamr.data import MultiFab
from boxamr.index import BoxArray, Geometry
from boxamr.inputs import Key, Settings
from boxamr.transfer import FluxTaps, StateData

if TYPE_CHECKING:
    from boxamr.run.amr import Amr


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
        warn_of_misspellings(cls)

    def __init__(self, amr: "Amr", level: int) -> None:
        self.amr = amr
        self.level = level
        self.inputs: Settings = amr.inputs
        # The released signature has no place for the record.
        self.__attach(amr._records[level])  # noqa: SLF001
        if not hasattr(self, "wave_speed"):
            advice = "only a ConservationLaw has source_term: define source(self, patch, time)"
            refuse_foreign(self, AmrLevel, source_term=advice)
        if level == amr.comm.rank == 0:
            warn_of_missing_returns(self)

    def __attach(self, record: LevelRecord) -> None:
        self.__record = record
        self.geometry: Geometry = record.geometry
        self.dim = self.geometry.dim
        self.states = record.fields.states
        record.physics, record.defines = self, partial(overrides, self, base=AmrLevel)
        record.copy_physics = lambda other: AmrLevel.__attach(copy(self), other)
        with guarding_names(self, AmrLevel):
            self.setup()
        record.boundaries = {name: conditions_of(record, s) for name, s in self.states.items()}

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
            values = data.latest.stored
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
        """On every level, after any has got other boxes or ranks, also when a retry undoes that."""

    def joins_boxes(self) -> bool:
        """Whether `advance` and `post_reflux` may be shown a rank's neighbouring boxes as one.

        It is asked once. The other hooks always see the level's own boxes.
        """
        return False

    # What hooks work with.

    @property
    def data(self) -> dict[str, StateData]:
        """Each state's values, by its name; empty while the level has no boxes."""
        return self.__record.data

    @data.setter
    def data(self, value: object) -> None:
        raise TypeError(f"{type(self).__name__} replaces self.data, which is boxamr's: rename it")

    @property
    def steps(self) -> int:
        """The steps that this level has taken."""
        return cast(int, self.__record.symbols.get("steps", self.__record.steps))

    @steps.setter
    def steps(self, count: int) -> None:
        self.__record.steps = count

    @property
    def new(self) -> MultiFab:
        """The latest values of the first state. The others are in `data[name].new`."""
        values = self.__record.first.new
        values.ghost_watch.take_missing_marks()
        return values

    @property
    def old(self) -> MultiFab:
        """The first state at the start of the latest step. A regrid or a restart forgets it."""
        return self.__record.first.old

    @property
    def latest(self) -> MultiFab:
        """The values of `new`, for reading only."""
        return self.__record.first.latest

    @property
    def time(self) -> float:
        """The time of `new`."""
        self.__record.has_read_clock = True
        return cast(float, self.__record.symbols.get("time", self.__record.time))

    @property
    def boxes(self) -> BoxArray:
        """The level's present boxes, on all ranks."""
        return self.__record.boxes

    @property
    def mapping(self) -> DistributionMapping:
        """The rank of each of those boxes."""
        return self.__record.mapping

    @property
    def fields(self) -> list[str]:
        """The names of the state's fields, and then of the derived ones."""
        return [*self.__record.fields.state_of, *self.__record.fields.derived]

    def patches(self) -> Iterator[Patch]:
        """This rank's patches of `new`. Reading ghost cells that are stale is an error."""
        return self.__record.patches()

    def fill_patches(self, time: float) -> Iterator[Patch]:
        """This rank's patches of `new`, with ghost cells filled. Collective.

        `time` is the time that the values stand for, at which coarser levels are interpolated.
        """
        for name, data in self.data.items():
            self.__record.fill_ghosts(name, data.new_for_kernel(), time)
        return self.patches()

    def for_patches(
        self, function: Callable[..., Any], *arguments: Any, **options: Any
    ) -> list[Any]:
        """function(patch, *arguments) for each of `patches()`, as a list.

        For a `compiled` function that is one call of machine code, on `amr.threads`.
        """
        if self.__record.compiles(function):
            from boxamr.amr.compiling import for_patches

            return for_patches(self.__record, function, arguments, options)
        return [function(patch, *arguments, **options) for patch in self.patches()]

    def flux_taps(self, state: str | None = None) -> list[FluxTaps]:
        """The faces on which an integrator that does not use `apply_fluxes` must add dt * flux."""
        return self.__record.flux_taps(self.__record.fields.state_name(state))

    def apply_source(self, time: float, dt: float, ghosts: int = 0) -> None:
        """Add `source` over dt to `new`, and to that many ghost layers, by the midpoint rule.

        Collective. The source gets the ghost cells that it reads.
        """
        record = self.__record
        if record.defines("source"):
            apply_source(record, time, dt, checks.integer("ghosts", ghosts, 0))

    def report_fault(self, description: str) -> None:
        """Have the step treated as if `find_fault` had found this. One rank's call is enough."""
        self.__record.fault = self.__record.fault or description

    def reject_step(self, reason: str, shrink: float = 0.5) -> None:
        """Have the coarse step taken again with dt * shrink. One rank's call is enough."""
        if not 0 < checks.finite("shrink", shrink) < 1:
            raise ValueError(f"shrink must lie between 0 and 1, not {shrink}")
        self.__record.rejection = min(self.__record.rejection or (1.0, ""), (shrink, reason))

    def derive(self, fields: str | Sequence[str], ghosts: int = 0) -> MultiFab:
        """A new MultiFab of state or derived fields, with ghost cells filled. Collective."""
        return derive(self.__record, fields, ghosts)

    def describe_cell(self, patch: Patch, field: str, mask: ArrayLike) -> str:
        """The value and place of the first cell of a patch where the mask is true."""
        cell = tuple(np.argwhere(mask)[0].tolist())
        position = ", ".join(f"{x[cell]:.6g}" for x in patch.centers)
        index = tuple(map(int.__add__, cell, patch.box.lo))
        value = f"{patch[field][cell]:.6g}".replace("nan", "NaN")
        return f"{field} is {value} in cell {index}, at position ({position})"

    def __repr__(self) -> str:
        held = f"{len(self.boxes)} boxes, {self.boxes.size:,} cells" if self.data else "no boxes"
        return f"<{type(self).__name__}, level {self.level}: {held}>"
