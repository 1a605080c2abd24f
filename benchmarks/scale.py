"""Times the regrid of one rank among thousands, against a step of its cells.

    python benchmarks/scale.py [RANKS ...]

The rank is a real `Amr`, which leads a team and clusters a tile. What the others would send it is
worked out beforehand, off the clock, by the code that they would run. No message is sent.
"""

import math
import pickle
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from statistics import median
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

import boxamr as bx
from boxamr._kernels import Array, Ints
from boxamr.amr import hierarchy, memory
from boxamr.amr.timers import Timers
from boxamr.balance.teams import TEAM_SIZE, Teams
from boxamr.data.layout import Layout
from boxamr.gridding import GridMaker
from boxamr.gridding.grids import TILE_SIDES
from boxamr.gridding.tiles import Tiles
from boxamr.index import bounds
from boxamr.parallel.communicator import Message

# By ranks: the cells of level 0 for which level 1 has 12,000, 100,000 and 1,000,000 boxes.
DOMAINS = {512: (416, 416, 416), 4096: (864, 832, 832), 32768: (1792, 1760, 1760)}
BOX, BLOCK, TILE = 32, 4, TILE_SIDES[3]  # a block in cells of level 0, and a tile in blocks
WAVELENGTH, REGRIDS, THRESHOLD = 75, 5, 0.03  # the first in blocks
PHASES: dict[str, list[tuple[object, str]]] = {
    "Tags": [(hierarchy.Hierarchy, "_tags")],
    "Clustering": [(GridMaker, "finer_levels")],
    "Balancing": [(hierarchy, "distribute")],
    "Plans": [(bx.StateData, "_plan"), (bx.FluxRegister, "__init__"), (Layout, "cached")],
    "Values": [(bx.StateData, "inherit")],
}


def is_foam(blocks: Sequence[Any], shift: int) -> Any:
    """Half of space, with a curved surface that passes through every tile."""
    return sum(np.cos(2 * np.pi * (index + shift) / WAVELENGTH) for index in blocks) > 0


class Foam(bx.GasLevel):
    """The density jumps from cell to cell in the foam. Cells of level 0 have unit width."""

    def init_data(self, patch: bx.Patch) -> None:
        jumps = is_foam([x // BLOCK for x in patch.centers], 0) * (patch.centers[0] % 2 < 1)
        patch.update(self.flow(1.0 + jumps, [], 1.0))


def foam_on(cells: Sequence[int], levels: int, comm: bx.Communicator) -> bx.Amr:
    inputs = {"n_cell": cells, "max_level": levels - 1, "n_error_buf": 2, "max_grid_size": BOX}
    inputs |= {"refinement_indicators": "a", "refine.a": {"field_name": "density", "gradient": 0.5}}
    sides = {"geometry.prob_hi": cells, "geometry.is_periodic": (1, 1, 1)}
    return bx.Amr(Foam, {"amr": inputs} | sides, comm=comm)


class OneOfMany(bx.Communicator):
    """Receives the pickled `parcels` and the `gathered` arrays, and otherwise its own values."""

    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size
        self.parcels: dict[int, bytes] = {}
        self.gathered: deque[Array] = deque()
        self.contributed: list[Array] = []

    def allgather(self, value: Any) -> list[Any]:
        return [value] * self.size

    def alltoall(self, parcels: Mapping[int, Any]) -> dict[int, Any]:
        for parcel in parcels.values():
            pickle.dumps(parcel, 5)
        return {rank: pickle.loads(content) for rank, content in self.parcels.items()}

    def concatenate(self, rows: Array) -> Array:
        self.contributed.append(rows)
        return self.gathered.popleft().copy()

    def start_exchange(
        self, sends: Sequence[Message], receives: Sequence[Message]
    ) -> Callable[[], None]:
        for _, buffer in receives:
            buffer.fill(1)
        return lambda: None


def tagged_runs(cells: Sequence[int], shift: int) -> Iterator[Ints]:
    """For each tile with foam, the bounds of its runs of blocks."""
    domain = bx.Box.from_shape(cells).coarsen(BLOCK)
    for corner in np.ndindex(*domain.coarsen(TILE).shape):
        tile = bx.Box(corner, corner).refine(TILE) & domain
        foam = is_foam(np.ogrid[tile.slices()], shift).T
        edges = np.argwhere(np.diff(foam, prepend=False, append=False))[:, ::-1] + tile.lo
        if len(edges):
            yield edges.reshape(-1, 2, 3) - [[0, 0, 0], [1, 0, 0]]


def all_choices(teams: Teams) -> list[Array]:
    return [teams.choices(team) for team in range(len(teams.leaders))]


class Simulation:
    def __init__(self, n_ranks: int) -> None:
        self.cells = DOMAINS[n_ranks]
        self.comm = comm = OneOfMany(0, n_ranks)
        self.tiles = Tiles(TILE, 3, comm)
        self.runs = [list(tagged_runs(self.cells, shift)) for shift in (0, 1)]
        # Of the leaders, the one whose tile has the most runs.
        shares = [(len(runs), int(self.tiles.ranks(runs[:1])[0])) for runs in self.runs[0]]
        comm.rank = max(share for share in shares if share[1] % TEAM_SIZE == 0)[1]
        base = bx.BoxArray(bx.Box.from_shape(self.cells)).max_size(BOX)
        teams = Teams(base, bounds.volumes(base.bounds), n_ranks, None)
        comm.gathered += np.concatenate(all_choices(teams)), np.empty((0, 7), dtype=np.int64)
        with patch.object(memory, "available_bytes", return_value=math.inf):
            self.amr = foam_on(self.cells, 2, comm)
        self.comm = self.amr.comm  # type: ignore[assignment]
        self.hierarchy = self.amr._hierarchy  # noqa: SLF001
        self.clusters = [[self._clustered(runs) for runs in tiles] for tiles in self.runs]

    def _clustered(self, runs: Ints) -> Ints:
        return self.hierarchy.grids.cluster_tile(range(1, 2), self.amr.levels[0].boxes, runs)

    def _prepare(self, shift: int) -> list[Array]:
        """Do the work of all ranks. Gives what this one should find for its own part."""
        comm, base, former = self.comm, self.amr.levels[0], None
        for cells in base.patches():
            base.init_data(cells)
        is_own = [self.tiles.ranks(runs[:1])[0] == comm.rank for runs in self.runs[shift]]
        runs = np.concatenate([r for r, own in zip(self.runs[shift], is_own, strict=True) if own])
        found = base.boxes.coarsen(BLOCK).index.overlaps(runs)
        senders = base.mapping.owners[found.box]
        comm.parcels = {n: pickle.dumps(found.bounds[senders == n], 5) for n in set(senders)}

        clusters = np.concatenate(self.clusters[shift])
        comm.gathered.append(self.tiles.labelled(clusters))
        region = bounds.refine(self.tiles.joined(clusters), np.full(3, 2 * BLOCK))
        boxes = self.hierarchy.grids.cut(1, region)
        for level in self.amr.levels[1:]:
            former = level.boxes.shift(0), level.mapping  # a copy, with an index of its own
        choices = all_choices(Teams(boxes, bounds.volumes(boxes.bounds), comm.size, former))
        ranks = self.tiles.ranks(clusters)
        comm.gathered.append(self.tiles.labelled(clusters[ranks.argsort(kind="stable")]))
        comm.gathered.append(np.concatenate(choices))
        comm.contributed.clear()
        return [self.tiles.labelled(clusters[ranks == comm.rank]), choices[comm.rank // TEAM_SIZE]]

    def regrid(self, shift: int) -> dict[str, float]:
        """The seconds of each phase, when the foam has moved by that many blocks."""
        expected, timers = self._prepare(shift), Timers()
        with timing_phases(timers):
            with timers("Rest"):
                self.hierarchy.regrid(0)
            # These plans are made when first needed. The rest of that work belongs to a step.
            fine = self.hierarchy.levels[1]
            fine.fill_ghosts(next(iter(fine.data)), fine.first.latest, 0.0)
            self.hierarchy.average_down(fine)
        assert all(map(np.array_equal, self.comm.contributed, expected)) and not self.comm.gathered
        return timers.seconds


@contextmanager
def timing_phases(timers: Timers) -> Iterator[None]:
    def timed(phase: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: object, **options: object) -> Any:
            with timers(phase):
                return function(*arguments, **options)

        return wrapper

    with ExitStack() as stack:
        for phase, places in PHASES.items():
            for owner, name in places:
                stack.enter_context(patch.object(owner, name, timed(phase, getattr(owner, name))))
        yield


def seconds_per_update(uniform: bx.Amr) -> float:
    started = perf_counter()
    uniform.step()
    return (perf_counter() - started) / uniform.levels[0].boxes.size


def table_row(n_ranks: int, regrids: int = REGRIDS) -> str:
    """Regrids and steps take turns. A step updates each of the rank's cells once."""
    simulation, uniform = Simulation(n_ranks), foam_on((128, 96, 64), 1, bx.Communicator())
    simulation.regrid(0)
    seconds = defaultdict(list)
    for count in range(1, regrids + 1):
        phases, levels = simulation.regrid(count % 2), simulation.hierarchy.levels
        phases["Regrid"] = sum(phases[p] for p in (*PHASES, "Rest") if p != "Values")
        update = min(seconds_per_update(uniform) for _ in range(3))
        phases["Step"] = update * sum(lev.mapping.loads[lev.comm.rank] for lev in levels)
        for phase, time in phases.items():
            seconds[phase].append(time)
    fine = levels[1]
    ms = {phase: 1e3 * median(times) for phase, times in seconds.items()}
    cells = [f"{len(fine.boxes):,}", f"{n_ranks:,}", f"{1 / fine.mapping.efficiency - 1:.1%}"]
    cells += [f"{ms[phase]:.1f}" for phase in COLUMNS]
    return f"| {' | '.join(cells)} | {ms['Regrid'] / ms['Step']:.2f} |"


COLUMNS = ("Tags", "Clustering", "Balancing", "Plans", "Rest", "Regrid", "Values", "Step")

if __name__ == "__main__":
    print(f"| Boxes | Ranks | Excess load | {' | '.join(COLUMNS)} | Regrid in steps |")
    print("|---" * (len(COLUMNS) + 4) + "|")
    for ranks in sys.argv[1:] or (4096, 32768):
        print(table_row(int(ranks)), flush=True)
