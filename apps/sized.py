"""What the apps that solve once share: they name the key that asked for too much memory."""

import math
from typing import Any

import boxamr as bx


class SizedApp(bx.App):
    """A subclass overrides `compute`, and keeps `size_key` at the key to blame."""

    size_key: str

    def run(self) -> dict[str, Any]:
        try:
            return self.compute()
        except MemoryError as error:
            raise self.inputs.error(self.size_key, str(error) or "out of memory") from None

    def compute(self) -> dict[str, Any]:
        raise NotImplementedError


class GridApp(SizedApp):
    """One that solves on a composite grid, beside an exact solution."""

    size_key = "amr.n_cell"
    bytes_per_cell: int
    grid: bx.CompositeGrid

    def check_memory(self, cells: int) -> None:
        self.comm.check_memory(f"{cells:,} cells", self.bytes_per_cell * cells / self.comm.size)

    def report(self, u: list[bx.MultiFab], error: list[bx.MultiFab]) -> dict[str, Any]:
        """Keep both as `fields`, write the plotfile if one is wanted, and begin the summary."""
        self.fields = {"u": u, "error": error}
        if name := self.inputs["amr.plot_file"]:
            self.grid.write_plotfile(self.output_dir / name, self.fields)
        return {
            "error_max": self.grid.norm(error, math.inf),
            "error_l1": self.grid.norm(error, 1),
            "unknowns": self.grid.unknowns,
        }
