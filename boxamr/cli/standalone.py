"""Programs that have inputs and a summary, but no time steps."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from boxamr.errors import InputWarning
from boxamr.inputs import Inputs, InputsSource, Key
from boxamr.parallel import as_communicator
from boxamr.paths import as_path
from boxamr.run.console import printing_safely
from boxamr.run.keys import SECTIONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARED_WITH_AMR = ("amr.output_dir", "amr.threads", "amr.v")
COMMON_KEYS = (
    Key("geometry.dims", int, None, "The dimension.", minimum=1, maximum=3),
    *(key for keys in SECTIONS.values() for key in keys if key.name in _SHARED_WITH_AMR),
    Key("amr.picture", bool, True, "Whether to draw picture.png at the end; NONE means no."),
)


class App:
    """A program for `run_app`: a subclass declares its `keys`, and overrides `run`.

    `inputs` holds the checked settings, and `output_dir` the place for files. `dim` comes from
    geometry.dims or amr.n_cell, or else from the class. Creating one is collective.
    """

    keys: ClassVar[Sequence[Key]] = ()
    dim: int = 2

    def __init__(self, inputs: InputsSource = None, *, comm: object = None) -> None:
        given = Inputs(inputs)
        if "geometry.dims" in given or "amr.n_cell" in given:
            self.dim = given.dimension()
        self.inputs = given.resolve([*COMMON_KEYS, *self.keys], self.dim)
        self.comm = as_communicator(comm).with_threads(self.inputs["amr.threads"])
        self.output_dir = as_path(self.inputs["amr.output_dir"])
        for note in self.inputs.notes if self.comm.rank == 0 else ():
            warnings.warn(note, InputWarning, stacklevel=2)

    def run(self) -> dict[str, Any]:
        """Do the work, and return the content of summary.json. All ranks call it."""
        raise NotImplementedError(f"{type(self).__name__} must define run")

    def draw(self) -> "Figure | None":
        """After `run`, all ranks call this, and rank 0's figure is saved as picture.png."""
        return None

    def say(self, text: str) -> None:
        """Print a line on rank 0, unless amr.v is 0."""
        if self.comm.rank == 0 and self.inputs["amr.v"] > 0:
            with printing_safely():
                print(text, flush=True)
