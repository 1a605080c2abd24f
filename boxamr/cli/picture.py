"""Draws a field of a plotfile."""

import os
from typing import TYPE_CHECKING

import numpy as np

from boxamr.errors import BoxamrError, InputError
from boxamr.index import Box
from boxamr.io.plotfile import Plotfile
from boxamr.io.staging import explaining

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL_COLOURS = ("#9aa0a6", "#4fc3f7", "#7cff6b", "#ffffff", "#ff8a80")
_MOST_PIXELS = 2**24


def draw(
    path: str | os.PathLike[str],
    field: str | None,
    output: str | os.PathLike[str],
    axis: int = 2,
    position: float | None = None,
    boxes: bool = False,
) -> None:
    """Save a line (1D), an image (2D), or a slice across `axis` (3D), with the boxes if asked."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise BoxamrError("drawing needs matplotlib: install boxamr[plot]") from None
    plotfile = Plotfile(path)
    field = field or plotfile.fields[0]
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.add_subplot(title=f"{field} at time {plotfile.time:.4g}")
    try:
        if plotfile.dim == 1:
            axes.plot(*plotfile.geometry(-1).centers(), plotfile.read_level(field, -1))
            axes.set(xlabel="x", ylabel=field)
        else:
            _draw_plane(axes, plotfile, field, axis, position, boxes)
        with explaining(f"write {output}"):
            figure.savefig(output, dpi=150, bbox_inches="tight")
    except (KeyError, ValueError) as error:
        raise InputError(error.args[0]) from None


def _draw_plane(
    axes: "Axes", plotfile: Plotfile, field: str, normal: int, position: float | None, boxes: bool
) -> None:
    from matplotlib.patches import Rectangle

    def plane(level: int) -> Box:
        if plotfile.dim == 2:
            return plotfile.geometry(level).domain
        return plotfile.plane(normal, position, level)

    a, b = (axis for axis in range(plotfile.dim) if plotfile.dim == 2 or axis != normal)
    levels = range(plotfile.finest_level + 1)
    finest = max((level for level in levels if plane(level).size <= _MOST_PIXELS), default=0)
    shape, base = plane(finest).shape, plotfile.geometry()
    values = np.reshape(plotfile.read_level(field, finest, plane(finest)), (shape[a], shape[b]))
    extent = (base.lo[a], base.hi[a], base.lo[b], base.hi[b])
    image = axes.imshow(values.T, origin="lower", extent=extent, cmap="inferno")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.025, 1)))
    axes.set(xlabel="xyz"[a], ylabel="xyz"[b])
    for level in levels if boxes else ():
        colour = _LEVEL_COLOURS[level % len(_LEVEL_COLOURS)]
        for _, box in plotfile.boxes(level).intersections(plane(level)):
            edges = plotfile.geometry(level).edges(box)
            corner, size = (edges[a][0], edges[b][0]), (np.ptp(edges[a]), np.ptp(edges[b]))
            axes.add_patch(Rectangle(corner, *size, fill=False, color=colour, linewidth=0.5))
