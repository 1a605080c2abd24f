"""Makes a command-line program of a level class, or of an App."""

import importlib.util
import json
import numbers
import sys
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import boxamr.errors as errors
from boxamr.amr import AmrLevel
from boxamr.amr.memory import hierarchy_bytes
from boxamr.cli.progress import showing_progress, timer_table
from boxamr.cli.standalone import COMMON_KEYS, App
from boxamr.inputs import Inputs, InputsSource, describe_keys
from boxamr.io.dataset import describe_level
from boxamr.io.staging import check_writable, sync
from boxamr.parallel import Communicator, world
from boxamr.parallel.memory import in_words
from boxamr.paths import as_path
from boxamr.pictures.figures import save_figure
from boxamr.run.amr import Amr
from boxamr.run.claims import Claims, scheduled_claims, standalone_claim
from boxamr.run.console import print_result, printing_safely
from boxamr.run.interrupts import deferring_signals
from boxamr.run.keys import SECTIONS, all_keys, own_keys
from boxamr.run.output import listed_fields

_USAGE = """\
usage: {program} [INPUTS] [key=value ...] [--dry-run] [--help]

INPUTS is a file in AMReX's format, or TOML{default}.
--dry-run prints the settings, the first grids and the memory needed, and writes nothing.
"""
FLAGS = ("--dry-run", "--help", "-h")


def run_app(
    app: type[AmrLevel | App],
    default_inputs: InputsSource = None,
    arguments: Sequence[str] | None = None,
) -> int:
    """Run as `program [INPUTS] [key=value ...]`, write summary.json, and return an exit status.

    Collective. `arguments` defaults to the command line. Mistakes of the user's print without a
    traceback.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    comm = Communicator()
    with printing_safely():
        try:
            comm = world()
            with _plain_reports():
                _run(app, default_inputs, words, comm)
        except errors.BoxamrError as error:
            if comm.size > 1:
                raise  # to the hook that prints it once and ends all ranks
            print(f"error: {error}", file=sys.stderr)
            return 1
    return 0


def _run(
    app: type[AmrLevel | App], default: InputsSource, words: list[str], comm: Communicator
) -> None:
    words = words[: words.index("--")] if "--" in words else words
    flags = {word for word in words if word.startswith("--") or word == "-h"}
    if flags & {"--help", "-h"}:
        comm.on_root(lambda: print_result(_help(app, default)), errors.FileError)
        return
    if unknown := flags - set(FLAGS):
        raise errors.InputError(f"unknown option {min(unknown)}: there are --dry-run and --help")
    words = [word for word in words if word not in flags]
    inputs = comm.on_root(lambda: Inputs.from_command_line(words, default), errors.InputError)
    if flags:
        report = _dry_run_report(app, inputs, comm)
        comm.on_root(lambda: print_result(report), errors.FileError)
        return
    claims = Claims(comm)
    with claims.releasing():
        if issubclass(app, App):
            standalone = app(inputs, comm=comm)
            claims.take([standalone_claim(standalone.inputs)])
            _run_standalone(standalone)
        else:
            wanted = scheduled_claims(inputs.resolve(all_keys(app)))
            claims.take_existing(wanted)  # before the work of setting up, or reading a restart
            amr = Amr(app, inputs, comm=comm)
            check_writable(as_path(amr.inputs["amr.output_dir"]), comm)
            claims.take(wanted)
            with deferring_signals():
                _run_amr(amr)


def _run_standalone(app: App) -> None:
    comm, path = app.comm, app.output_dir / "summary.json"
    check_writable(app.output_dir, comm)
    start = time.perf_counter()
    summary = app.run()
    summary.setdefault("wall_seconds", time.perf_counter() - start)
    comm.on_root(lambda: _write_summary(path, summary, is_repeat=False), errors.FileError)
    if app.inputs["amr.picture"] and _can_draw(comm) and (figure := app.draw()) and not comm.rank:
        save_figure(figure, app.output_dir / "picture.png")
    figures = [
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value:,}"
        for name, value in summary.items()
        if isinstance(value, numbers.Real)
    ]
    app.say(f"{', '.join(figures)}; see {path}")


def _run_amr(amr: Amr) -> None:
    comm, first_step = amr.comm, amr.steps
    with showing_progress(amr) as show:
        summary = amr.run(show)
    directory = as_path(amr.inputs["amr.output_dir"])
    path = directory / "summary.json"
    pictured = listed_fields(amr.inputs, "amr.picture", amr.levels[0].fields)
    is_repeat = amr.restarted_from is not None and amr.steps == first_step
    comm.on_root(lambda: _write_summary(path, summary, is_repeat), errors.FileError)
    if pictured and not is_repeat and _can_draw(comm):
        amr.plot(pictured, directory / "picture.png", boxes=True)
    if comm.rank == 0 and amr.inputs["amr.v"] > 0:
        print(timer_table(summary["timer_spread"]))
        print(
            f"Stopped by {summary['stop_reason']} at step {amr.steps}, time {amr.time:.6g}, after "
            f"{summary['wall_seconds']:.1f} s. Checksum {summary['checksum']}; see {path}"
        )


def _can_draw(comm: Communicator) -> bool:
    is_there = importlib.util.find_spec("matplotlib") is not None
    if not is_there and comm.rank == 0:
        message = "amr.picture needs matplotlib: install boxamr[plot]"
        warnings.warn(message, errors.InputWarning, stacklevel=1)
    return is_there


@contextmanager
def _plain_reports() -> Iterator[None]:
    """Spares boxamr's warnings their source line, and a lack of memory its traceback."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, errors.InputWarning | errors.FileWarning | errors.SolverWarning):
            print(f"warning: {message}", file=sys.stderr, flush=True)
        else:
            usual(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except errors.TooLargeError:
            raise
        except MemoryError as error:
            raise errors.TooLargeError(f"out of memory: {error}".removesuffix(": ")) from None


def _write_summary(path: Path, summary: dict[str, Any], is_repeat: bool) -> None:
    """A job that found its run finished leaves that run's summary as it is."""
    with errors.explaining(f"write {path}"):
        if is_repeat and path.is_file() and summary["checksum"].encode() in path.read_bytes():
            return
        temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")  # jobs may share it
        try:
            temporary.write_text(json.dumps(summary, indent=2, default=_plain) + "\n")
            sync(temporary)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"summary.json cannot hold a {type(value).__name__}")


def _help(app: type[AmrLevel | App], default: InputsSource) -> str:
    named = f" (default: {default})" if isinstance(default, str | Path) else ""
    usage = _USAGE.format(program=Path(sys.argv[0]).name, default=named)
    parts = [usage, *(app.__doc__ or "").splitlines()[:1]]
    if issubclass(app, App):
        sections = {app.__name__: app.keys, "Every app": COMMON_KEYS}
    else:
        sections = {app.__name__: own_keys(app), **SECTIONS}
    for title, keys in sections.items():
        parts.append(f"\n{title}:\n{describe_keys(keys)}")
    return "\n".join(parts)


def _dry_run_report(app: type[AmrLevel | App], inputs: Inputs, comm: Communicator) -> str:
    if issubclass(app, App):
        return app(inputs, comm=comm).inputs.to_text().removesuffix("\n")
    amr = Amr(app, inputs, comm=comm)
    lines = [amr.inputs.to_text(), f"# Grids at step {amr.steps}, on {amr.comm.size} rank(s)"]
    for level in amr.levels:
        cover = describe_level(level.level, level.boxes, level.geometry.domain)
        lines.append(f"# {cover}; balance efficiency {level.mapping.efficiency:.3f}")
    states = list(amr.levels[0].states.values())
    needed = hierarchy_bytes([level.boxes for level in amr.levels], states, comm.size)
    return "\n".join([*lines, f"# Memory needed for these grids: {in_words(needed)}"])
