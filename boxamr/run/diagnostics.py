"""Writes integrals and the values at some points to a CSV file as a run goes."""

import csv
import io
import math
import re
from pathlib import Path

from boxamr.amr.hierarchy import Hierarchy
from boxamr.amr.indicators import check_field
from boxamr.errors import FileError, explaining
from boxamr.io.staging import Staging, sync
from boxamr.parallel import Communicator
from boxamr.run import composite

_PROBE = "amr.probe."


class Diagnostics:
    """All methods are collective."""

    def __init__(self, hierarchy: Hierarchy, comm: Communicator) -> None:
        self._hierarchy, self._comm = hierarchy, comm
        base = hierarchy.all_levels[0]
        inputs, geometry = base.inputs, base.geometry
        self.path = Path(inputs["amr.output_dir"], inputs["amr.diag_file"])
        self._interval = inputs["amr.diag_int"]
        self._integrals = inputs["amr.diag_integrals"]
        self._fields = inputs["amr.diag_fields"] or list(base.fields.state_of)
        for key in ("amr.diag_integrals", "amr.diag_fields"):
            for field in inputs[key]:
                check_field(inputs, key, field, base.physics.fields)
        self._probes = {key: inputs[key] for key in sorted(inputs.given) if key.startswith(_PROBE)}
        for key, point in self._probes.items():
            if not geometry.holds(point):
                message = f"it lies outside the domain, {geometry.lo} to {geometry.hi}"
                raise inputs.error(key, message)
        self._is_on = self._interval > 0 and bool(self._integrals or self._probes)
        probed = (f"{key.removeprefix(_PROBE)}_{f}" for key in self._probes for f in self._fields)
        integrated = (f"integral_{field}" for field in self._integrals)
        self._header = _heading(["step", "time", *integrated, *probed])

    def start(self, is_restart: bool) -> None:
        """Keep the rows that lead up to a restart. A file that loses any is set aside whole."""
        if not self._is_on:
            return
        step = self._hierarchy.all_levels[0].steps

        def open_file() -> bool:
            with explaining(f"write {self.path}"):
                found = self.path.read_bytes() if self.path.is_file() else b""
                kept = [self._header]
                if is_restart and found.startswith(self._header):
                    rows = found.removeprefix(self._header).splitlines(True)
                    kept += [row for row in rows if _step_of(row) <= step]
                if b"".join(kept) != found:
                    with Staging(self.path, Communicator()) as staging:
                        staging.temporary.write_bytes(b"".join(kept))
            return len(kept) == 1

        if self._comm.on_root(open_file, FileError):
            self.record(always=True)

    def record(self, always: bool = False) -> None:
        levels = self._hierarchy.levels
        base = levels[0]
        if not self._is_on or (base.steps % self._interval and not always):
            return
        row = [base.steps, base.time, *(composite.integral(levels, f) for f in self._integrals)]
        row += composite.sample(levels, self._fields, list(self._probes.values())).ravel().tolist()

        def append() -> None:
            with explaining(f"write {self.path}"), self.path.open("a") as file:
                file.write(",".join(map(repr, row)) + "\n")

        self._comm.on_root(append, FileError)

    def sync(self) -> None:
        """Before a checkpoint, so that no crash can lose the rows that lead up to it."""
        if self._is_on and self._comm.rank == 0 and self.path.is_file():
            sync(self.path)


def _heading(names: list[str]) -> bytes:
    """A row in which each name is one cell of text, also to a spreadsheet."""
    cells = [f"'{name}" if re.match(r"\s*[=+@-]|[\t\r]", name) else name for name in names]
    # Some spreadsheets also part cells at semicolons and tabs.
    quotes_all = re.search(r"[;\t\r]", "".join(cells))
    row = io.StringIO()
    writer = csv.writer(row, "unix", quoting=csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL)
    writer.writerow(cells)
    return row.getvalue().encode(errors="backslashreplace")


def _step_of(row: bytes) -> float:
    """Infinite for a row that a kill has cut short."""
    word = row.partition(b",")[0]
    return int(word) if word.isdigit() and row.endswith(b"\n") else math.inf
