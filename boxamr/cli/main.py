"""The boxamr command."""

import argparse
import difflib
import importlib
import pkgutil
import runpy
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from boxamr.errors import BoxamrError, InputError


def _bundled_apps() -> list[str]:
    apps = importlib.import_module("boxamr.apps")
    return sorted(app.name for app in pkgutil.iter_modules(apps.__path__) if app.ispkg)


def _run(options: argparse.Namespace) -> None:
    apps = _bundled_apps()
    sys.argv = [options.app, *options.arguments]
    if options.app in apps:
        sys.argv[0] = f"boxamr run {options.app}"
        runpy.run_module(f"boxamr.apps.{options.app}", run_name="__main__")
    elif Path(options.app).is_file() or Path(options.app, "__main__.py").is_file():
        sys.path.insert(0, str(Path(options.app).parent))
        runpy.run_path(options.app, run_name="__main__")
    else:
        close = difflib.get_close_matches(options.app, apps, 1)
        hint = f"Did you mean {close[0]}?" if close else f"The apps are: {', '.join(apps)}."
        raise InputError(f"{options.app} is neither an app nor a Python program. {hint}")


def _plot(options: argparse.Namespace) -> None:
    from boxamr.cli.picture import draw

    axis = "xyz".index(options.axis)
    draw(options.path, options.field, options.output, axis, options.position, options.boxes)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="boxamr", description="Adaptive mesh refinement.")
    parser.add_argument("--version", action="version", version=metadata.version("boxamr"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="run an app; `run APP --help` lists its keys")
    run.add_argument("app", help=f"one of {', '.join(_bundled_apps())}; or a Python program")
    run.add_argument("arguments", nargs=argparse.REMAINDER, help="[INPUTS] [key=value ...]")
    run.set_defaults(command=_run)

    plot = commands.add_parser("plot", help="draw a field of a plotfile")
    plot.add_argument("path", help="the plotfile")
    plot.add_argument("--field", help="default: the first")
    plot.add_argument("--output", required=True, help="the picture, such as density.png")
    plot.add_argument("--axis", choices="xyz", default="z", help="in 3D, the slice's normal")
    plot.add_argument("--position", type=float, help="of the slice; default: the middle")
    plot.add_argument("--boxes", action="store_true", help="outline the boxes of each level")
    plot.set_defaults(command=_plot)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        options.command(options)
    except BoxamrError as error:
        if options.command is _run and sys.excepthook is not sys.__excepthook__:
            raise  # under MPI the hook prints it once, and ends all ranks
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0
