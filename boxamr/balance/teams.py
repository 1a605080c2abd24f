"""The knapsack of a running simulation: even loads, from boxes that lie together.

Beyond `TEAM_SIZE` ranks, each team takes a stretch of the boxes and deals it among its members. So
no rank sorts, searches for or deals all the boxes.
"""

import numpy as np

from boxamr._kernels import Array, Floats, Ints
from boxamr._kernels.bisection import bisect
from boxamr._kernels.chains import cut_at_fractions
from boxamr._kernels.knapsack import even_out, knapsack
from boxamr._kernels.loads import largest_load
from boxamr.balance.mapping import DistributionMapping, holders_of
from boxamr.index import BoxArray
from boxamr.index.curves import curve_order
from boxamr.parallel import Communicator

TEAM_SIZE = 32
# More boxes keep their order. The largest levels come tile by tile, and so along a curve already.
_MOST_SORTED_BOXES = 2**13
# The fraction of the load that is not worth parting neighbours for.
_SLACK = 0.01

Former = tuple[BoxArray, DistributionMapping]


def compact_knapsack(boxes: Ints, dim: int, weights: Floats, holders: Ints, n_ranks: int) -> Ints:
    """Owners whose largest load is within `_SLACK` of the knapsack's."""
    owners = even_out(weights, bisect(boxes, dim, weights, holders, n_ranks), n_ranks, _SLACK)
    largest = largest_load(weights, owners, n_ranks)
    if largest <= (1 + _SLACK) * weights.sum() / n_ranks:
        return owners
    dealt = knapsack(weights, n_ranks)
    return owners if largest <= (1 + _SLACK) * largest_load(weights, dealt, n_ranks) else dealt


class Teams:
    """Deals boxes that are to replace the `former` ones, if there are any."""

    def __init__(
        self, boxes: BoxArray, weights: Floats, n_ranks: int, former: Former | None
    ) -> None:
        self._boxes, self._weights, self._n_ranks, self._former = boxes, weights, n_ranks, former
        count = -(-n_ranks // TEAM_SIZE)
        self.leaders = [team * n_ranks // count for team in range(count)]
        self._order: Ints | None = None
        self._starts = [0, len(boxes)]
        if count > 1:
            if len(boxes) <= _MOST_SORTED_BOXES:
                self._order = curve_order(boxes.bounds[:, :, : boxes.dim].sum(axis=1), "hilbert")
                weights = weights[self._order]
            self._starts[:1] = cut_at_fractions(weights, [rank / n_ranks for rank in self.leaders])

    def choices(self, team: int) -> Array:
        """For each box of a team: its rank in a new balance, and its rank if its data stayed."""
        return self._choices(team, *self._stretch(team))

    def _stretch(self, team: int) -> tuple[Ints, Floats, Ints]:
        """The bounds of a team's boxes, their weights, and the ranks that have their data."""
        stretch = slice(*self._starts[team : team + 2])
        chosen = stretch if self._order is None else self._order[stretch]
        corners = self._boxes.bounds[chosen]
        holders = holders_of(corners, *self._former) if self._former else np.full(len(corners), -1)
        return corners, self._weights[chosen], holders

    def _choices(self, team: int, corners: Ints, weights: Floats, holders: Ints) -> Array:
        first_rank, end_rank = [*self.leaders[team : team + 2], self._n_ranks][:2]
        rows = np.empty((len(corners), 2), dtype=np.int32)
        rows[:, 0] = first_rank + compact_knapsack(
            corners, self._boxes.dim, weights, holders - first_rank, end_rank - first_rank
        )
        rows[:, 1] = np.where(holders < 0, rows[:, 0], holders)
        return rows

    def settle(self, choices: Array, threshold: float) -> Array:
        """From all teams' choices: boxes stay, unless that adds more to the largest load."""
        if self._order is not None:
            choices = choices[self._order.argsort()]
        fresh, staying = (largest_load(self._weights, ranks, self._n_ranks) for ranks in choices.T)
        return choices[:, int(staying <= (1 + threshold) * fresh)]

    def owners(self, comm: Communicator, threshold: float) -> Array:
        """The rank of each box. Collective."""
        if len(self.leaders) == 1:
            corners, weights, holders = self._stretch(0)
            unbeatable = (1 + threshold) * weights.sum() / self._n_ranks
            if -1 not in holders and largest_load(weights, holders, self._n_ranks) <= unbeatable:
                return holders
            return self.settle(self._choices(0, corners, weights, holders), threshold)
        own = np.empty((0, 2), dtype=np.int32)
        if comm.rank in self.leaders:
            own = self.choices(self.leaders.index(comm.rank))
        return self.settle(comm.concatenate(own), threshold)
