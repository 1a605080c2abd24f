"""Compares two datasets cell by cell, however their levels are cut into boxes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxamr.io.coordinates import system_of
from boxamr.io.dataset import Dataset
from boxamr.io.opening import DatasetSource, as_dataset


@dataclass(frozen=True)
class Difference:
    """Norms of a - b over the cells that both have on a level. l1 and l2 are means."""

    level: int
    field: str
    l1: float
    l2: float
    largest: float
    scale: float  # the largest magnitude in a


@dataclass(frozen=True)
class Comparison:
    """`mismatches` says how the two differ in time, levels or fields. Printing gives a table."""

    differences: Sequence[Difference]
    mismatches: Sequence[str]

    def agrees(self, rtol: float = 0.0, atol: float = 0.0) -> bool:
        """Whether nothing mismatches, and no difference passes atol + rtol * its scale."""
        close = all(each.largest <= atol + rtol * each.scale for each in self.differences)
        return close and not self.mismatches

    def __str__(self) -> str:
        width = max((len(each.field) for each in self.differences), default=0) + 5
        titles = "".join(f"{title:>12}" for title in ("L1", "L2", "max", "relative"))
        lines = [f"level  {'field':{width}}{titles}"] if self.differences else []
        for each in self.differences:
            relative = each.largest / each.scale if each.scale else each.largest and math.inf
            norms = "".join(f"{x:12.3e}" for x in (each.l1, each.l2, each.largest, relative))
            lines.append(f"{each.level:5}  {each.field:{width}}{norms}")
        return "\n".join([*lines, *self.mismatches])


def compare(a: DatasetSource, b: DatasetSource, fields: Sequence[str] = ()) -> Comparison:
    """Compare plotfiles or checkpoints, in some fields or in all."""
    a, b = as_dataset(a), as_dataset(b)
    names = list(dict.fromkeys(fields or (*a.fields, *b.fields)))
    mismatches = [f"{x.name} has no field {n}" for x in (a, b) for n in names if n not in x.fields]
    if not math.isclose(a.time, b.time, rel_tol=1e-12):
        mismatches.append(f"the times differ: {a.time!r} and {b.time!r}")
    if a.finest_level != b.finest_level:
        mismatches.append(f"the finest levels differ: {a.finest_level} and {b.finest_level}")
    if len(systems := dict.fromkeys(system_of(x.geometry()).name for x in (a, b))) > 1:
        mismatches.append(f"the coordinates differ: {' and '.join(systems)}")
    differences = []
    for level in range(min(a.finest_level, b.finest_level) + 1):
        ours, theirs = a.geometry(level), b.geometry(level)
        corners = ours.lo + ours.hi, theirs.lo + theirs.hi
        if ours.domain != theirs.domain or not np.allclose(*corners, 0, 1e-6 * min(ours.dx)):
            mismatches.append(f"the domains of level {level} differ, or their cells do")
            break
        if not (a.boxes(level).covers(b.boxes(level)) and b.boxes(level).covers(a.boxes(level))):
            mismatches.append(f"the regions of level {level} differ")
        shared = [name for name in names if name in a.fields and name in b.fields]
        differences += [_difference(a, b, level, name) for name in shared]
    return Comparison(differences, mismatches)


def _difference(a: Dataset, b: Dataset, level: int, field: str) -> Difference:
    cells, sums, extremes = 0, np.zeros(2), np.zeros(2)
    for box in a.boxes(level):
        ours, theirs = (each.read_level(field, level, box, fill=False) for each in (a, b))
        shared = np.zeros(box.shape, dtype=bool)
        for _, overlap in b.boxes(level).intersections(box):
            shared[overlap.slices(box)] = True
        with np.errstate(all="ignore"):
            is_same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
            gaps = np.where(is_same, 0, abs(ours - theirs))[shared]
            cells, sums = cells + gaps.size, sums + np.array([gaps.sum(), (gaps**2).sum()])
        scale = abs(ours[np.isfinite(ours)]).max(initial=0)
        extremes = np.maximum(extremes, [gaps.max(initial=0), scale])
    l1, mean_square = (sums / max(cells, 1)).tolist()
    return Difference(level, field, l1, math.sqrt(mean_square), *extremes.tolist())
