"""Opens saved data of either kind."""

from pathlib import Path

from boxamr.errors import FileError
from boxamr.io.checkpoint import Checkpoint, is_checkpoint
from boxamr.io.dataset import Dataset
from boxamr.io.plotfile.reader import Plotfile
from boxamr.paths import PathLike, with_home

DatasetSource = Dataset | PathLike


def load(path: PathLike) -> Checkpoint | Plotfile:
    """The plotfile, boxamr's or AMReX's, or the checkpoint at that path."""
    path = with_home(path)
    inside = [] if Path(path, "Header").exists() else sorted(Path(path).glob("[!.]*/Header"))
    if inside:
        raise FileError(f"{path} is not a plotfile, but holds some, such as {inside[-1].parent}")
    return Checkpoint(path) if is_checkpoint(Path(path)) else Plotfile(path)


def as_dataset(source: DatasetSource) -> Dataset:
    return source if isinstance(source, Dataset) else load(source)
