"""Times the poisson workload, in turns with any peer, and prints the tables of docs/elliptic.md.

    python benchmarks/elliptic.py [--release PYTHON] [--peer PATTERN COMMAND]

PYTHON has another boxamr, which runs each case too, with its own copy of the app.
PATTERN's group matches the peer's seconds in the peer's output.
"""

import argparse
import json
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

CASES = {  # the ranks, and the inputs
    "FAC": (1, []),
    "FAC, 2 threads": (1, ["amr.threads=2"]),
    "FAC, 2 ranks": (2, []),
    "FAC, V-cycles": (1, ["solver.cycle=v"]),
    "FAC, 2048² cells": (1, ["amr.n_cell=2048 2048", "solver.rtol=1e-9"]),
    "AFAC": (1, ["solver.method=afac"]),
    "AFAC, a rank per level": (2, ["solver.method=afac", "amr.separate_ranks=1"]),
    "BPX": (1, ["solver.method=bpx"]),
    "FAC, 10 times the cells": (1, ["amr.n_cell=280 280 280"]),
}


def run_case(python: str, ranks: int, inputs: list[str]) -> Any:
    mpirun = [str(Path(python).with_name("mpirun")), "-n", str(ranks), "-bind-to", "core"]
    app = [python, "-m", "boxamr.apps.poisson", "amr.picture=NONE", "amr.output_dir=."]
    with tempfile.TemporaryDirectory() as folder:
        command = [*mpirun * (ranks > 1), *app, *inputs]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return json.loads(Path(folder, "summary.json").read_text())


def median_seconds(runs: list[Any]) -> float:
    return float(statistics.median(each["wall_seconds"] for each in runs))


def peer_seconds(pattern: str, command: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(shlex.split(command), cwd=folder, text=True)
    return sum(map(float, re.findall(pattern, output)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", metavar="PYTHON", type=os.path.abspath)
    parser.add_argument("--peer", nargs=2, metavar=("PATTERN", "COMMAND"))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", type=int, help="run only the first so many")
    options = parser.parse_args()
    results: dict[str, list[Any]] = {name: [] for name in list(CASES)[: options.cases]}
    released: dict[str, list[Any]] = {name: [] for name in results}
    theirs = []
    for _ in range(options.rounds):
        if options.peer:
            theirs.append(peer_seconds(*options.peer))
        for name, found in results.items():
            found.append(run_case(sys.executable, *CASES[name]))
            if options.release:
                released[name].append(run_case(options.release, *CASES[name]))
    columns = ["Run", "Iterations", "Largest error", "Seconds", "ns per unknown"]
    columns += ["Release's seconds", "Times its speed"] * bool(options.release)
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for name, found in results.items():
        last, seconds = found[-1], median_seconds(found)
        row = [name, str(last["iterations"]), f"{last['error_max']:.1e}", f"{seconds:.2f}"]
        row.append(f"{1e9 * seconds / last['unknowns']:.0f}")
        if options.release:
            before = median_seconds(released[name])
            row += [f"{before:.2f}", f"{before / seconds:.2f}"]
        print(f"| {' | '.join(row)} |")
    if theirs:
        ours = [each["wall_seconds"] for each in next(iter(results.values()))]
        ratios = ", ".join(f"{a / b:.1f}" for a, b in zip(theirs, ours, strict=True))
        print(f"\nThe peer took {statistics.median(theirs):.2f} s: {ratios} times as long.")


if __name__ == "__main__":
    main()
