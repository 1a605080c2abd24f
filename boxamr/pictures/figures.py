"""Makes and saves matplotlib figures, without pyplot's global state."""

import gc
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from boxamr.errors import BoxamrError, explaining
from boxamr.paths import PathLike, with_home

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@contextmanager
def _without_collections() -> Iterator[None]:
    """matplotlib makes so many objects that looking for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collections()
def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of that size in inches."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise BoxamrError("drawing needs matplotlib: install boxamr[plot]") from None

    class Picture(Figure):
        def _repr_png_(self) -> bytes:
            """A notebook shows this even if pyplot has never been imported."""
            content = io.BytesIO()
            self.savefig(content, format="png", bbox_inches="tight")
            return content.getvalue()

    return Picture(figsize=(width, height), layout="constrained")


def set_title(axes: "Axes", text: str) -> None:
    """As it is: matplotlib would take what lies between two $ for a formula."""
    axes.set_title(text, parse_math=False, usetex=False)


def label_lines(axes: "Axes") -> None:
    """A legend with the labels as they are: matplotlib would drop those that begin with _."""
    lines = list(axes.get_lines())
    for text, line in zip(axes.legend(lines, ["-"] * len(lines)).get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False, usetex=False)


@_without_collections()
def save_figure(figure: "Figure", output: PathLike) -> None:
    with explaining(f"write {output}"):
        target = with_home(output) if isinstance(output, str | os.PathLike) else output
        figure.savefig(target, dpi=150, bbox_inches="tight")
