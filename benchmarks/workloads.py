"""Runs the workloads, in turns with any others, and prints the tables of docs/performance.md.

    python benchmarks/workloads.py --suite physics --release OTHER/.venv/bin/python
    python benchmarks/workloads.py --peer NAME WORKLOAD PATTERN COMMAND ...

A peer's cell updates are the sum of the numbers that PATTERN's group matches in its output. It is
paused while boxamr takes its turn, so that both meet the same disturbances.
"""

import argparse
import re
import shlex
import statistics
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from turns import Process, Result, run, run_case, run_two

HERE = Path(__file__).parent
UNIFORM, ADAPTIVE, DEEP = (str(HERE / f"{name}.inputs") for name in ("uniform", "adaptive", "deep"))
PHASES = ("advance", "fill_ghosts", "regrid", "wait")


class Case(NamedTuple):
    arguments: list[str]  # of python
    base: str | None = None  # the case that its rate is compared with
    is_released: bool = False  # whether --release runs it too
    ranks: int = 1
    is_doubled: bool = False

    def run(self, python: str) -> Result:
        mpirun = [str(Path(python).with_name("mpirun")), "-n", str(self.ranks), "-bind-to", "core"]
        command = [*mpirun * (self.ranks > 1), python, *self.arguments]
        result: Result = (run_two if self.is_doubled else run_case)(command)
        return result


def app(name: str, *inputs: str) -> list[str]:
    return ["-P", "-m", f"boxamr.apps.{name}", *inputs]


def gas(*inputs: str) -> list[str]:
    return app("shock_bubble", *inputs)


def law(*inputs: str) -> list[str]:
    return [str(HERE / "law.py"), *inputs, "hydro.compile=on"]


def on_two_cores(name: str, arguments: list[str]) -> dict[str, Case]:
    return {
        name: Case(arguments),
        f"{name}, 2 ranks": Case(arguments, name, ranks=2),
        f"{name}, 2 threads": Case([*arguments, "amr.threads=2"], name),
        f"{name}, 2 runs at once": Case(arguments, name, is_doubled=True),
    }


FLAT = (DEEP, "amr.n_cell=1280 512", "amr.max_level=0", "amr.max_grid_size=128", "max_step=100")
LARGE = (UNIFORM, "amr.n_cell=400 128 128", "max_step=40")
LIMITED = str(HERE / "limited.py")
SUITES = {
    "serial": {
        "uniform": Case(gas(UNIFORM), is_released=True),
        "adaptive": Case(gas(ADAPTIVE), "uniform", is_released=True),
        "paper": Case(gas(), "uniform", is_released=True),
        "2D uniform": Case(gas(*FLAT)),
        "deep": Case(gas(DEEP), "2D uniform", is_released=True),
        "uniform, 16³ boxes": Case(gas(UNIFORM, "amr.max_grid_size=16"), "uniform"),
        "uniform, 8³ boxes": Case(gas(UNIFORM, "amr.max_grid_size=8"), "uniform"),
        "uniform, 10 times the cells": Case(gas(*LARGE), "uniform"),
    },
    "physics": {
        "uniform": Case(gas(UNIFORM)),
        "uniform, law": Case(law(UNIFORM), "uniform"),
        "adaptive": Case(gas(ADAPTIVE)),
        "adaptive, law": Case(law(ADAPTIVE), "adaptive"),
        "deep": Case(gas(DEEP)),
        "deep, law": Case(law(DEEP), "deep"),
        "10 times the cells": Case(gas(*LARGE)),
        "10 times the cells, law": Case(law(*LARGE), "10 times the cells"),
        "limited, NumPy": Case([LIMITED, "hydro.compile=off"]),
        "limited": Case([LIMITED], "limited, NumPy"),
        "advection": Case(app("advection"), is_released=True),
        "double_mach": Case(app("double_mach"), is_released=True),
    },
    "parallel": on_two_cores("adaptive", gas(ADAPTIVE))
    | on_two_cores("deep", gas(DEEP))
    | on_two_cores("larger", gas(ADAPTIVE, "amr.n_cell=80 32 32", "max_step=40")),
    "paper": {
        "paper": Case(gas()),
        "paper, uniform": Case(gas("amr.n_cell=320 80 80", "amr.max_level=0"), "paper"),
    },
}


def print_row(name: str, results: list[Result], bare_bytes: float) -> None:
    rates = sorted(result.rate / 1e6 for result in results)
    spread = f" ({rates[0]:.1f} to {rates[-1]:.1f})" if rates[1:] else ""
    seconds = statistics.median(result.process_seconds for result in results)
    compiling = statistics.median(result.phases.get("compile", 0) for result in results)
    last = results[-1]
    per_cell = f"{(last.peak_bytes - bare_bytes) / last.cells:.0f}".replace("nan", "")
    memory = "|" if "ranks" in name else f"{last.peak_bytes / 1e6:.0f} | {per_cell}"
    rate, times = f"{statistics.median(rates):.2f}{spread}", f"{seconds:.1f} | {compiling:.2f}"
    print(f"| {name} | {last.updates / 1e6:.0f} | {rate} | {times} | {memory} |")


def print_ratio(title: str, values: list[float]) -> None:
    print(f"| {title} | {statistics.median(values):.2f} | {min(values):.2f} to {max(values):.2f} |")


def print_comparison(name: str, other: str, ours: list[Result], theirs: list[Result]) -> None:
    pairs = list(zip(ours, theirs, strict=True))
    print_ratio(f"{name}: rate over {other}", [a.rate / b.rate for a, b in pairs])
    times = [b.process_seconds / a.process_seconds for a, b in pairs]
    print_ratio(f"{name}: seconds of {other} over its own", times)


def print_phases(results: dict[str, list[Result]]) -> None:
    """Of each run's fastest round, which the host disturbed least."""
    best = {name: min(found, key=lambda each: each.seconds) for name, found in results.items()}
    print(f"\n| Seconds | {' | '.join(PHASES)} | the rest | All |\n|{'---|' * (len(PHASES) + 3)}")
    for name, result in best.items():
        times = [result.phases.get(phase, 0) for phase in PHASES]
        times += [result.seconds - sum(times), result.seconds]
        print(f"| {name} | {' | '.join(f'{seconds:.2f}' for seconds in times)} |")


def read_options() -> tuple[argparse.Namespace, dict[str, Case]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--peer",
        nargs=4,
        action="append",
        default=[],
        metavar=("NAME", "WORKLOAD", "PATTERN", "COMMAND"),
    )
    parser.add_argument("--release", metavar="PYTHON", help="one that has another boxamr")
    parser.add_argument("--rounds", type=int, default=3, help="at least; peers may need more")
    parser.add_argument("--turn", type=float, default=30, help="a peer's seconds in each round")
    parser.add_argument("--suite", choices=SUITES, default="serial")
    parser.add_argument("--only", nargs="+", metavar="WORKLOAD", help="these of the suite")
    options = parser.parse_args()
    cases = SUITES[options.suite]
    chosen = [*(options.only or cases), *(workload for _, workload, _, _ in options.peer)]
    if unknown := set(chosen) - set(cases):
        parser.error(f"there is no workload {min(unknown)}")
    return options, {name: case for name, case in cases.items() if name in chosen}


def main() -> None:
    options, cases = read_options()
    peers = [Process(shlex.split(command)) for *_, command in options.peer]
    ours: dict[str, list[Result]] = defaultdict(list)
    released: dict[str, list[Result]] = defaultdict(list)
    rounds = 0
    while rounds < options.rounds or any(peer.output is None for peer in peers):
        rounds += 1
        print(f"Round {rounds}", file=sys.stderr)
        for name, case in cases.items():
            ours[name].append(case.run(sys.executable))
            if options.release and case.is_released:
                released[name].append(case.run(options.release))
        for peer in peers:
            if peer.output is None:
                peer.take_turn(options.turn)
    of_peers = {
        (name, workload): Result(
            sum(map(float, re.findall(pattern, peer.output or ""))),
            peer.seconds,
            peer.seconds,
            peer.peak_bytes,
        )
        for (name, workload, pattern, _), peer in zip(options.peer, peers, strict=True)
    }

    bare = run([sys.executable, "-c", "pass"])
    idle, their_idle = (
        run([python, "-P", "-c", "import boxamr"]).peak_bytes
        for python in (sys.executable, options.release or sys.executable)
    )
    columns = (
        "Million updates | Million per second | Seconds | Compiling | Peak MB | Bytes per cell"
    )
    print(f"| Run | {columns} |\n|{'---|' * 7}")
    for name, found in ours.items():
        print_row(name, found, bare.peak_bytes)
    for name, found in released.items():
        print_row(f"release, {name}", found, bare.peak_bytes)
    for (name, workload), result in of_peers.items():
        print_row(f"{name}, {workload}", [result], 0)

    print(f"\n| Ratio | Median of {rounds} rounds | Range |\n|---|---|---|")
    for (name, workload), result in of_peers.items():
        print_comparison(workload, name, ours[workload], [result] * rounds)
    for name, found in released.items():
        print_comparison(name, "the release", ours[name], found)
        pairs = zip(ours[name], found, strict=True)
        shares = [(a.peak_bytes - idle) / (b.peak_bytes - their_idle) for a, b in pairs]
        print_ratio(f"{name}: memory above an idle import, over the release", shares)
    for name, case in cases.items():
        if case.base in cases:
            print_comparison(name, case.base, ours[name], ours[case.base])
    imports = [
        run([sys.executable, "-c", "import boxamr"]).seconds - bare.seconds for _ in range(9)
    ]
    print_ratio("seconds to import boxamr", imports)
    print_phases(ours)


if __name__ == "__main__":
    main()
