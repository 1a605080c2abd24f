"""The storage of a MultiFab: its fabs, their ghost cells, and reductions over them."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from boxamr import checks
from boxamr._kernels import Floats, Ints, reductions, vectors
from boxamr.balance import DistributionMapping
from boxamr.data.fab import Fab
from boxamr.data.ghost_watch import Ghosts, GhostWatch, WatchedFab
from boxamr.data.layout import Layout, shared_layout
from boxamr.data.plan import ghost_plan
from boxamr.data.reductions import ExactSum
from boxamr.index import BoxArray, Geometry, bounds
from boxamr.parallel import Communicator

Component = int | str
CENTERINGS = {"cell": "", "x_face": "x", "y_face": "y", "z_face": "z", "node": "xyz"}


class FabArray:
    """What a MultiFab holds, and what it does without a second one."""

    def __init__(
        self,
        boxes: BoxArray,
        mapping: DistributionMapping | None = None,
        components: int | Sequence[str] = 1,
        ghosts: int = 0,
        *,
        centering: str = "cell",
        value: float | None = 0.0,
    ) -> None:
        checks.instance("boxes", boxes, BoxArray)
        mapping = DistributionMapping(boxes) if mapping is None else mapping
        _check_distribution(boxes, mapping)
        self._boxes, self._mapping, self._centering = boxes, mapping, centering
        self._names = _component_names(components)
        self._ghosts = checks.integer("ghosts", ghosts, 0)
        self._nodal = _nodal_axes(centering, boxes.dim)
        self._watch: GhostWatch | None = None
        if value is not None:
            self.fill(value)

    @cached_property
    def _layout(self) -> Layout:
        return shared_layout(self._boxes, self._mapping, self._ghosts, self._nodal)

    @cached_property
    def _buffer(self) -> Floats:
        return self._layout.allocate(len(self._names))

    # These are read-only because the kernels trust them.

    @property
    def boxes(self) -> BoxArray:
        """The cells that the data covers, on all ranks."""
        return self._boxes

    @property
    def mapping(self) -> DistributionMapping:
        """The rank of each box."""
        return self._mapping

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the components."""
        return self._names

    @property
    def components(self) -> int:
        """The number of values at each point."""
        return len(self._names)

    @property
    def ghosts(self) -> int:
        """The layers of ghost cells around each box."""
        return self._ghosts

    @property
    def centering(self) -> str:
        """Where the points lie: "cell", "node", or "x_face" and its kin."""
        return self._centering

    @property
    def nodal(self) -> tuple[bool, ...]:
        """Along each axis, whether the points lie on faces."""
        return self._nodal

    @property
    def dim(self) -> int:
        """The number of axes."""
        return self._boxes.dim

    @property
    def comm(self) -> Communicator:
        """The ranks that share the data."""
        return self._mapping.comm

    @property
    def layout(self) -> Layout:
        """For boxamr's own use: where each fab lies in `buffer`, and the plans made for that."""
        return self._layout

    @property
    def ghost_watch(self) -> GhostWatch:
        """For boxamr's own use: whether the ghost cells are filled, from the first call on."""
        if self._watch is None:
            self._watch = GhostWatch(self._layout, self._buffer, self.components)
            vars(self).pop("_fabs", None)
        return self._watch

    def note_ghosts(self, state: Ghosts) -> None:
        """For boxamr's own use: the ghost cells have just been filled that far."""
        if self._watch:
            self._watch.note(state)

    @property
    def buffer(self) -> Floats:
        """All of this rank's fabs, end to end."""
        return self._buffer.view()

    @property
    def fab_table(self) -> Ints:
        """For compiled kernels: a row per local fab of (start, valid lo xyz, valid shape xyz).

        The fab, ghost cells included, begins at buffer[start * components].
        """
        return self._layout.fab_table.view()

    def fill(self, value: float) -> None:
        """Set every point, ghost cells included."""
        vectors.fill(self._buffer, value, self.comm.threads)
        self.note_ghosts(Ghosts.FILLED)

    def component_index(self, component: Component) -> int:
        """The number of a component that is given by name or by number."""
        if isinstance(component, str):
            if component not in self.names:
                raise KeyError(f"no component {component!r}: there are {', '.join(self.names)}")
            return self.names.index(component)
        if not 0 <= checks.integer("component", component) < self.components:
            raise IndexError(f"no component {component}: there are {self.components}")
        return int(component)

    @cached_property
    def plain_fabs(self) -> list[Fab]:
        """For boxamr's own use: this rank's fabs, whose arrays nobody watches."""
        layout, fabs = self._layout, []
        for number in layout.local.tolist():
            array = layout.array(self._buffer, number, self.components)
            box = bounds.to_box(layout.valid[number], self.dim)
            fabs.append(Fab(array, box, self.ghosts, number))
        return fabs

    @cached_property
    def _fabs(self) -> dict[int, Fab]:
        fabs, watch = enumerate(self.plain_fabs), self._watch
        return {fab.index: WatchedFab.of(fab, watch, n) if watch else fab for n, fab in fabs}

    def __iter__(self) -> Iterator[Fab]:
        return iter(self._fabs.values())

    def _fab(self, number: int) -> Fab:
        if not 0 <= checks.integer("a box's number", number) < len(self.boxes):
            raise IndexError(f"no box {number}: there are {len(self.boxes)}")
        if number not in self._fabs:
            raise LookupError(
                f"box {number} belongs to rank {self.mapping[number]}, and this is rank "
                f"{self.comm.rank}. Iterate for this rank's fabs; use copy_from or gather to "
                "fetch the others."
            )
        return self._fabs[number]

    def fill_boundary(self, geometry: Geometry | None = None) -> None:
        """Fill the ghost cells that lie over valid cells, or over their periodic images.

        Collective.
        """
        plan = ghost_plan(self._layout, self._period(geometry))
        plan.run(self._buffer, self._buffer, self.components)
        self.note_ghosts(Ghosts.EXCHANGED)

    def sum(self, component: Component | None = None) -> np.float64:
        """The correctly rounded sum of a component's valid points (default: all components).

        Collective.
        """
        return self._sum(component, power=0)

    def min(self, component: Component | None = None) -> np.float64:
        """The smallest valid value; NaN if there is one. Collective."""
        return np.float64(self.comm.min(self._extremes(component)[..., 0].min(initial=math.inf)))

    def max(self, component: Component | None = None) -> np.float64:
        """The largest valid value; NaN if there is one. Collective."""
        return np.float64(self.comm.max(self._extremes(component)[..., 1].max(initial=-math.inf)))

    def norm(self, p: float = 2, component: Component | None = None) -> np.float64:
        """The 1, 2 or infinity norm of the valid values, not weighted by volume. Collective."""
        if p == math.inf:
            return np.float64(self.comm.max(abs(self._extremes(component)).max(initial=0)))
        if p not in (1, 2):
            raise ValueError(f"p must be 1, 2 or math.inf, not {p!r}")
        return self._sum(component, 1) if p == 1 else np.sqrt(self._sum(component, 2))

    def checksum(self, seed: int = 0) -> int:
        """A 64-bit hash of the valid values with their indices. Collective."""
        mine = reductions.checksum(self._counted_regions, self._buffer, self.components, seed)
        return sum(self.comm.allgather(mine)) % 2**64

    @property
    def _counted_regions(self) -> Ints:
        layout = self._layout
        return layout.valid_regions if self.centering == "cell" else layout.distinct_regions

    def _selected(self, component: Component | None) -> Sequence[int]:
        return range(self.components) if component is None else [self.component_index(component)]

    def _sum(self, component: Component | None, power: int) -> np.float64:
        total = ExactSum()
        for c in self._selected(component):
            terms = (self._counted_regions, self._buffer, self.components, c, power)
            total += ExactSum.of_regions(*terms, threads=self.comm.threads)
        return np.float64(float(total.over_ranks(self.comm)))

    def _extremes(self, component: Component | None) -> Floats:
        data = (self._layout.valid_regions, self._buffer, self.components)
        chosen = self._selected(component)
        return np.stack([reductions.extremes(*data, c, self.comm.threads) for c in chosen])

    def _period(self, geometry: Geometry | None) -> Ints:
        if geometry is None:
            return bounds.NOT_PERIODIC
        checks.instance("geometry", geometry, Geometry)
        if geometry.dim != self.dim:
            raise ValueError(f"the geometry is {geometry.dim}D, but the data is {self.dim}D")
        return geometry.period

    def __repr__(self) -> str:
        return (
            f"<MultiFab: {len(self.boxes)} {self.dim}D boxes, {self.centering}-centred, "
            f"{self.components} components, {self.ghosts} ghosts>"
        )


def _check_distribution(boxes: BoxArray, mapping: DistributionMapping) -> None:
    checks.instance("mapping", mapping, DistributionMapping)
    if len(mapping) != len(boxes):
        raise ValueError(f"the mapping is for {len(mapping)} boxes, not {len(boxes)}")
    if mapping.n_ranks > mapping.comm.size:
        raise ValueError(
            f"the mapping is for {mapping.n_ranks} ranks, but there are {mapping.comm.size}"
        )
    if not boxes.is_disjoint:
        raise ValueError("the boxes of a MultiFab must not overlap")


def _component_names(components: int | Sequence[str]) -> tuple[str, ...]:
    if not isinstance(components, Sequence):
        count = checks.integer("components", components, 1)
        return tuple(f"component_{number}" for number in range(count))
    names = (components,) if isinstance(components, str) else tuple(components)
    if not names or len(set(names)) != len(names) or not all(isinstance(n, str) for n in names):
        raise ValueError(f"components must be a count or distinct names, not {components!r}")
    return names


def _nodal_axes(centering: str, dim: int) -> tuple[bool, ...]:
    choices = [name for name in CENTERINGS if name[0] not in "xyz"[dim:]]
    if centering not in choices:
        raise ValueError(f"centering in {dim}D is one of {', '.join(choices)}, not {centering!r}")
    return tuple(axis in CENTERINGS[centering] for axis in "xyz"[:dim])
