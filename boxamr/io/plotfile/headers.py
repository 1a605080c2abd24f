"""Parses the text files of a plotfile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, pairwise
from pathlib import Path, PurePosixPath

import numpy as np

from boxamr import checks
from boxamr.errors import FileError, explaining
from boxamr.index import Box, BoxArray, Geometry
from boxamr.io.coordinates import Mapped, geometry_in

_BOX = re.compile(r"\(\(([-\d, ]+)\)\s*\(([-\d, ]+)\)\s*\(([\d, ]+)\)\)")
_DESCRIPTOR = re.compile(r"\(\(8, \((64 11 52|32 8 23)[\d ]*\)\),\(([48]), \(([\d ]+)\)\)\)")
_KNOWN_FORMATS = ("HyperCLaw-V1.1", "NavierStokes-V1.1", "CartGrid-V2.0")
_OTHER_FILES = {"checkpoint": "an AMReX checkpoint", "version_": "a file of AMReX's particles"}


class UnsupportedError(Exception):
    """Names something that a sound file may hold, and that cannot be read."""


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in the block as damage to that file, unless it is sound."""
    try:
        with explaining(f"read {path}"):
            yield
    except UnsupportedError as error:
        raise FileError(f"cannot read {path}: {error} is not supported") from None
    except StopIteration:
        raise FileError(f"{path} is damaged: it ends too early") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise FileError(f"{path} is damaged: {str(error)[:200]}") from None


def parse_boxes(text: str) -> list[Box]:
    boxes = []
    for lo, hi, centering in _BOX.findall(text):
        on_nodes = [int(flag) == 1 for flag in centering.split(",")]
        if any(on_nodes):
            kind = "nodal" if all(on_nodes) else "face" if sum(on_nodes) == 1 else "edge"
            raise UnsupportedError(f"{kind} data, as opposed to cell-centred data,")
        boxes.append(Box(map(int, lo.split(",")), map(int, hi.split(","))))
    return boxes


def parse_dtype(text: str) -> str:
    found = _DESCRIPTOR.search(text)
    if found is None and re.search(r"\(\(\d+, \([\d ]+\)\),\(\d+, \([\d ]+\)\)\)", text):
        raise UnsupportedError("a format of numbers other than IEEE's of 32 or 64 bits")
    if found is None or int(found[1][:2]) != 8 * int(found[2]):
        raise ValueError("its numbers are not described as IEEE floats")
    order, ascending = list(map(int, found[3].split())), list(range(1, int(found[2]) + 1))
    if sorted(order) != ascending:
        raise ValueError(f"{found[3]} is no byte order")
    if order not in (ascending, ascending[::-1]):
        raise UnsupportedError(f"the byte order {found[3]}")
    return f"{'>' if order == ascending else '<'}f{found[2]}"


def _inside(directory: Path, name: str) -> Path:
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        raise UnsupportedError(f"data outside the plotfile, in {name!r},")
    return directory / name


def _lines(path: Path) -> Iterator[str]:
    # Not splitlines, which also breaks at characters that a field's name may hold.
    text = path.read_text("utf-8", errors="backslashreplace").removesuffix("\n")
    return (line.strip() for line in text.split("\n"))


@dataclass(frozen=True)
class Header:
    fields: tuple[str, ...]
    time: float
    geometries: tuple[Geometry, ...]
    steps: tuple[int, ...]
    extents: tuple[tuple[str, ...], ...]  # per level, a line `lo hi` for each box and axis
    level_headers: tuple[Path, ...]


def read_header(directory: Path) -> Header:
    path = directory / "Header"
    with parsing(path):
        lines = _lines(path)
        version = next(lines)
        try:
            return _parse_header(directory, lines)
        except (StopIteration, ValueError, IndexError):
            # Codes name the usual format as they like, so the name counts only now.
            is_known = any(known.startswith(version) for known in _KNOWN_FORMATS)
            if is_known or not re.fullmatch(r"[A-Za-z][ -~]{,79}", version):
                raise
            name = version.lower()
            kinds = (kind for start, kind in _OTHER_FILES.items() if name.startswith(start))
            raise UnsupportedError(next(kinds, f"the format {version!r}")) from None


def _parse_header(directory: Path, lines: Iterator[str]) -> Header:
    fields = _distinct([next(lines) for _ in range(checks.integer("fields", int(next(lines)), 0))])
    lines = filter(None, lines)
    dim, time = int(next(lines)), checks.finite("time", float(next(lines)))
    n_levels = int(next(lines)) + 1
    lo, hi = ([float(x) for x in line.split()] for line in (next(lines), next(lines)))
    # The line of ratios is blank for one level, and tells only of the first axis.
    domains = (parse_boxes(next(lines)) or parse_boxes(next(lines)))[:n_levels]
    steps = tuple(map(int, next(lines).split()))[:n_levels]
    if {len(domains), len(steps)} != {n_levels} or {box.dim for box in domains} != {dim}:
        raise ValueError(f"it does not describe {n_levels} levels in {dim}D")
    if not fields:
        raise UnsupportedError("a plotfile without fields on the mesh")
    *widths, coordinates, _ = [next(lines) for _ in range(n_levels + 2)]
    periodic = _periodicity(directory / "job_info", dim)
    geometries = [geometry_in(int(coordinates), box, lo, hi, periodic) for box in domains]
    _check_refinement(geometries, widths)
    extents, level_headers, line = [], [], next(lines)
    for level in range(n_levels):
        n_boxes, _ = int(line.split()[1]), next(lines)
        extents.append(tuple([next(lines) for _ in range(dim * n_boxes)]))
        level_headers.append(_inside(directory, f"{next(lines)}_H"))
        line = next(lines, "")
        if line.startswith(f"Level_{level}/"):
            raise UnsupportedError("a level whose fields are spread over several MultiFabs")
    if any(rest.startswith("amrexvec_nu_") for rest in lines):  # the nodes' displacements
        geometries = [Mapped(box, lo, hi, periodic) for box in domains]
    return Header(fields, time, tuple(geometries), steps, tuple(extents), tuple(level_headers))


def _distinct(names: list[str]) -> tuple[str, ...]:
    """A name that comes again gets a number, so that each field can be asked for."""
    found: dict[str, None] = {}
    for name in names:
        numbered = (f"{name}_{n}" for n in count(2) if f"{name}_{n}" not in names)
        found[next(n for n in numbered if n not in found) if name in found else name] = None
    return tuple(found)


def _check_refinement(geometries: list[Geometry], widths: list[str]) -> None:
    for coarse, fine in pairwise(geometry.domain for geometry in geometries):
        ratios = [max(f // c, 1) for f, c in zip(fine.shape, coarse.shape, strict=True)]
        if coarse.refine(ratios) != fine:
            stated = np.array([line.split() for line in widths], dtype=float)
            if not np.allclose(stated, [geometry.dx for geometry in geometries], 1e-5, 0):
                raise ValueError("its domains do not match its cell sizes")
            raise UnsupportedError("a level that does not refine the one below by whole numbers")


def _periodicity(job_info: Path, dim: int) -> list[bool]:
    """The format has no place for it, but job_info often tells."""
    text = job_info.read_text("utf-8", errors="replace") if job_info.is_file() else ""
    for key in (r"geometry\.is_periodic", r"Prob\.lo_bc"):
        if found := re.findall(rf"^[^#\n]*{key}[ \t]*=((?:[ \t]*[01]\b){{{dim}}})", text, re.M):
            return [flag == "1" for flag in found[-1].split()]
    return [False] * dim


@dataclass(frozen=True)
class LevelHeader:
    boxes: BoxArray
    ghosts: tuple[int, ...]
    places: tuple[tuple[Path, int], ...]  # each box's file and offset
    dtype: str | None  # None where each box has a line of its own that tells


def read_level_header(header: Header, level: int) -> LevelHeader:
    path, geometry = header.level_headers[level], header.geometries[level]
    domain, n_boxes = geometry.domain, len(header.extents[level]) // geometry.dim
    with parsing(path):
        lines = _lines(path)
        version, _, components = int(next(lines)), next(lines), int(next(lines))
        if version > 4:
            raise UnsupportedError(f"version {version} of a level's header")
        widths = list(map(int, next(lines).strip("()").split(",")))
        stated = widths if widths[1:] else widths[0]
        ghosts = checks.integers_per_axis("ghosts", stated, domain.dim, 0)
        rest = "\n".join([*lines, ""])
        boxes = BoxArray(parse_boxes(rest), domain.dim)
        places = re.findall(r"FabOnDisk: (\S+) (\d+)\s", rest)
        if version < 1 or components != len(header.fields):
            raise ValueError(f"expected version 1 to 4, and {len(header.fields)} fields")
        if not len(boxes) == len(places) == n_boxes:
            raise ValueError(f"it does not list the {n_boxes} boxes that Header counts")
        if n_boxes and (boxes.bounding_box not in domain or not boxes.is_disjoint):
            if not _lie_at(boxes, geometry, header.extents[level]):
                raise ValueError("its boxes overlap, or reach outside the domain")
            raise UnsupportedError("a level whose boxes overlap, or reach outside the domain,")
        located = tuple((_inside(path.parent, name), int(offset)) for name, offset in places)
        return LevelHeader(boxes, ghosts, located, None if version == 1 else parse_dtype(rest))


def _lie_at(boxes: BoxArray, geometry: Geometry, extents: tuple[str, ...]) -> bool:
    """Whether Header puts the boxes where Cell_H does."""
    stated = np.array([line.split() for line in extents], dtype=float)
    cells = (stated.reshape(-1, geometry.dim, 2).transpose(0, 2, 1) - geometry.lo) / geometry.dx
    faces = boxes.bounds[:, :, : geometry.dim] + [[0], [1]] - geometry.domain.lo
    return bool(np.allclose(cells, faces, 0, 0.25))
