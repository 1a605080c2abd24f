"""Times writing and reading each format, in seconds of processor time.

python benchmarks/files.py
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import boxamr as bx

ROUNDS = 3
CASES = {
    "20,000 boxes of 8²": {"amr.n_cell": (1600, 800), "amr.max_grid_size": 8},
    "32 boxes of 256²": {"amr.n_cell": (2048, 1024), "amr.max_grid_size": 256},
}


class Ramp(bx.AmrLevel):
    state = bx.State(["density", "xmom", "ymom", "eden"], ghosts=2)

    def init_data(self, patch: bx.Patch) -> None:
        for field in self.fields:
            patch[field] = patch.centers[0]


def measure(inputs: dict[str, object], folder: Path) -> dict[str, float]:
    amr = bx.Amr(Ramp, inputs)
    plot, check = folder / "plot", folder / "check"
    tasks: dict[str, Callable[[], object]] = {
        "Write a plotfile": lambda: amr.write_plotfile(plot),
        "Write VTKHDF": lambda: amr.write_plotfile(folder / "plot.vtkhdf"),
        "Write a checkpoint": lambda: amr.write_checkpoint(check),
        "Restart from the plotfile": lambda: bx.Amr(Ramp, inputs | {"amr.restart": plot}),
        "Restart from the checkpoint": lambda: bx.Amr(Ramp, inputs | {"amr.restart": check}),
        "Read a field of the plotfile": lambda: bx.load(plot).read_level("density"),
        "Read a field of the checkpoint": lambda: bx.load(check).read_level("density"),
        "Verify the checkpoint": lambda: bx.Checkpoint(check).verify(),
    }
    seconds = {}
    for name, task in tasks.items():
        start = time.process_time()
        task()
        seconds[name] = time.process_time() - start
    return seconds


def main() -> None:
    columns = []
    for case in CASES.values():
        rounds = []
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as folder:
                rounds.append(measure({**case, "geometry.prob_hi": (2, 1)}, Path(folder)))
        columns.append({name: min(each[name] for each in rounds) for name in rounds[0]})
    print(f"| Seconds | {' | '.join(CASES)} |\n|{'---|' * (len(CASES) + 1)}")
    for name in columns[0]:
        print(f"| {name} | {' | '.join(f'{column[name]:.2f}' for column in columns)} |")


if __name__ == "__main__":
    main()
