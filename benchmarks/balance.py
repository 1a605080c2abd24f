"""Compares the ways of balancing, for many ranks that one process pretends to be.

python benchmarks/balance.py
"""

import importlib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import boxamr as bx
from boxamr._kernels import Floats
from boxamr.balance import STRATEGIES
from boxamr.balance.teams import Teams
from boxamr.data.layout import Layout
from boxamr.data.plan import ghost_plan
from boxamr.index import bounds

ROOT = Path(__file__).parents[1]
FIELDS, GHOSTS = 6, 2


class Pretended(bx.Communicator):
    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size


def points_sent(boxes: bx.BoxArray, mapping: bx.DistributionMapping, rank: int) -> int:
    layout = Layout(boxes.bounds, mapping.owners, GHOSTS, 3, Pretended(rank, mapping.n_ranks))
    return ghost_plan(layout, bounds.NOT_PERIODIC).points_sent


def in_teams(boxes: bx.BoxArray, weights: Floats, n_ranks: int) -> ArrayLike:
    teams = Teams(boxes, weights, n_ranks, None)
    choices = [teams.choices(team) for team in range(len(teams.leaders))]
    return teams.settle(np.concatenate(choices), 0)


def print_strategies() -> None:
    app = importlib.import_module("boxamr.apps.shock_bubble.__main__")
    changes = {
        "amr.n_cell": (80, 20, 20),
        "amr.max_grid_size": 16,
        "stop_time": 6e-5,
        "amr.threads": 2,
    }
    amr = bx.Amr(app.ShockBubble, ROOT / "apps/shock_bubble/3d.inputs", changes)
    amr.run()
    boxes, sizes = amr.levels[-1].boxes, (16, 64, 256)
    print(f"| {len(boxes)} boxes | {' | '.join(f'{n} ranks' for n in sizes)} |\n|---|---|---|---|")
    for name, strategy in {"knapsack, in a run": in_teams, **STRATEGIES}.items():
        cells = []
        for ranks in sizes:
            mapping = bx.DistributionMapping(boxes, strategy, n_ranks=ranks)
            sent = 8 * FIELDS * sum(points_sent(boxes, mapping, rank) for rank in range(ranks))
            cells.append(f"{1 / mapping.efficiency - 1:.1%}, {sent / 1e6:.0f} MB")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def plot_knapsack() -> None:
    """Figure 3 of Rendleman et al. (2000), here for boxes with random sides of 4 to 28."""
    figure, random = Figure(figsize=(6.5, 4), layout="constrained"), np.random.default_rng(0)
    axes = figure.add_subplot(xlabel="boxes per rank", ylabel="inefficiency", yscale="log")
    per_rank = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8])

    def inefficiency(ranks: int, count: int) -> float:
        weights = random.integers(4, 29, (count, 3)).prod(axis=1)
        row = bx.BoxArray(bx.Box((1,), (count,))).max_size(1)
        return 1 - bx.DistributionMapping(row, weights=weights, n_ranks=ranks).efficiency

    for ranks in (8, 64, 512, 4096):
        means = [
            np.mean([inefficiency(ranks, int(n * ranks)) for _ in range(20)]) for n in per_rank
        ]
        axes.plot(per_rank, means, "o-", label=f"{ranks} ranks")
    dense = np.linspace(1, 8, 281)
    axes.plot(dense, np.maximum(1 - dense / np.ceil(dense), 1e-4), "k:", label="equal boxes")
    axes.legend()
    figure.savefig(ROOT / "docs/images/knapsack.png", dpi=100)


if __name__ == "__main__":
    print_strategies()
    plot_knapsack()
