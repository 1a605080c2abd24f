"""Starts a user's project."""

from importlib import resources
from pathlib import Path

from boxamr.errors import FileError, explaining


def start_project(directory: Path) -> None:
    with explaining(f"create {directory}"):
        directory.mkdir(parents=True, exist_ok=True)
        if any(directory.iterdir()):
            raise FileError(f"{directory} is not empty: choose another name")
        template = resources.files("boxamr.cli") / "template"
        for name in ("__main__.py", "run.inputs"):
            (directory / name).write_bytes((template / name).read_bytes())
