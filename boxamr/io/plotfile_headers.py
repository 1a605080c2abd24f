"""Parses the text files of a plotfile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from boxamr import checks
from boxamr.errors import FileError
from boxamr.index import Box, BoxArray, Geometry
from boxamr.io.staging import explaining

_BOX = re.compile(r"\(\(([-\d, ]+)\)\s*\(([-\d, ]+)\)\s*\(([\d, ]+)\)\)")
_DESCRIPTOR = re.compile(r"\(\(8, \((64 11 52|32 8 23)[\d ]*\)\),\(([48]), \(([\d ]+)\)\)\)")


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in the block as damage to that file."""
    try:
        with explaining(f"read {path}"):
            yield
    except StopIteration:
        raise FileError(f"{path} is damaged: it ends too early") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise FileError(f"{path} is damaged: {str(error)[:200]}") from None


def parse_boxes(text: str) -> list[Box]:
    boxes = []
    for lo, hi, centering in _BOX.findall(text):
        if "1" in centering:
            raise ValueError("only cell-centred data can be read")
        boxes.append(Box(map(int, lo.split(",")), map(int, hi.split(","))))
    return boxes


def parse_dtype(text: str) -> str:
    found = _DESCRIPTOR.search(text)
    if found is None or int(found[1][:2]) != 8 * int(found[2]):
        raise ValueError("its numbers are not described as IEEE floats")
    order, ascending = list(map(int, found[3].split())), list(range(1, int(found[2]) + 1))
    if order not in (ascending, ascending[::-1]):
        raise ValueError(f"unknown byte order {found[3]}")
    return f"{'>' if order == ascending else '<'}f{found[2]}"


def _inside(directory: Path, name: str) -> Path:
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or not name:
        raise ValueError(f"it names {name!r}, which is not a file of the plotfile")
    return directory / name


def _lines(path: Path) -> Iterator[str]:
    return (line.strip() for line in path.read_text("utf-8", errors="replace").splitlines())


@dataclass(frozen=True)
class Header:
    fields: tuple[str, ...]
    time: float
    geometries: tuple[Geometry, ...]
    steps: tuple[int, ...]
    box_counts: tuple[int, ...]
    level_headers: tuple[Path, ...]


def read_header(directory: Path) -> Header:
    path = directory / "Header"
    with parsing(path):
        lines = _lines(path)
        next(lines)
        fields = tuple([next(lines) for _ in range(int(next(lines)))])
        dim, time = int(next(lines)), checks.finite("time", float(next(lines)))
        n_levels = int(next(lines)) + 1
        lo, hi = ([float(x) for x in line.split()] for line in (next(lines), next(lines)))
        ratios = tuple(map(int, next(lines).split()))[: n_levels - 1]
        domains = parse_boxes(next(lines))[:n_levels]
        steps = tuple(map(int, next(lines).split()))[:n_levels]
        if not fields or {len(ratios) + 1, len(domains), len(steps)} != {n_levels}:
            raise ValueError(f"it does not describe {n_levels} levels")
        if domains[0].dim != dim or list(map(Box.refine, domains, ratios)) != domains[1:]:
            raise ValueError("its domains do not match its dimension and ratios")
        *_, coordinates, _ = [next(lines) for _ in range(n_levels + 2)]
        is_rz = int(coordinates) == 1 and dim == 2
        counts, level_headers = [], []
        for _ in range(n_levels):
            counts.append(int(next(lines).split()[1]))
            for _ in range(1 + dim * counts[-1]):
                next(lines)
            level_headers.append(_inside(directory, f"{next(lines)}_H"))
        periodic = _periodicity(directory / "job_info", dim)
        geometries = tuple(Geometry(domain, lo, hi, periodic, is_rz) for domain in domains)
    return Header(fields, time, geometries, steps, tuple(counts), tuple(level_headers))


def _periodicity(job_info: Path, dim: int) -> list[bool]:
    """The format has no place for it, but job_info often tells."""
    text = job_info.read_text("utf-8", errors="replace") if job_info.is_file() else ""
    found = re.search(rf"(?:Prob\.lo_bc|geometry\.is_periodic) *=((?: *[01]\b){{{dim}}})", text)
    return [flag == "1" for flag in found[1].split()] if found else [False] * dim


@dataclass(frozen=True)
class LevelHeader:
    boxes: BoxArray
    ghosts: tuple[int, ...]
    places: tuple[tuple[Path, int], ...]  # each box's file and offset
    dtype: str | None  # None where each box has a line of its own that tells


def read_level_header(header: Header, level: int) -> LevelHeader:
    path, count = header.level_headers[level], header.box_counts[level]
    domain = header.geometries[level].domain
    with parsing(path):
        lines = _lines(path)
        version, _, components = int(next(lines)), next(lines), int(next(lines))
        widths = list(map(int, next(lines).strip("()").split(",")))
        ghosts = checks.integers_per_axis(
            "ghosts", widths if widths[1:] else widths[0], domain.dim, 0
        )
        rest = "\n".join([*lines, ""])
        boxes = BoxArray(parse_boxes(rest), domain.dim)
        places = re.findall(r"FabOnDisk: (\S+) (\d+)\s", rest)
        if not 1 <= version <= 4 or components != len(header.fields):
            raise ValueError(f"expected version 1 to 4, and {len(header.fields)} fields")
        if not len(boxes) == len(places) == count:
            raise ValueError(f"it does not list the {count} boxes that Header counts")
        if boxes.bounding_box not in domain or not boxes.is_disjoint:
            raise ValueError("its boxes overlap, or reach outside the domain")
        located = tuple((_inside(path.parent, name), int(offset)) for name, offset in places)
        return LevelHeader(boxes, ghosts, located, None if version == 1 else parse_dtype(rest))
