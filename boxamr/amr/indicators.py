"""Tags cells, by the hook `tag_cells` and by the rules of `amr.refinement_indicators`."""

import difflib
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from boxamr._kernels import Ints
from boxamr.amr.cells import OUTPUT, Cells
from boxamr.amr.patch import Patch
from boxamr.amr.record import LevelRecord
from boxamr.amr.richardson import local_error
from boxamr.amr.stencils import filled
from boxamr.errors import InputWarning
from boxamr.gridding import Tags
from boxamr.gridding.tags import CRITERIA, check_mask
from boxamr.index import Box, Geometry, bounds
from boxamr.inputs import Settings
from boxamr.inputs.settings import located

_LIST_KEY = "amr.refinement_indicators"
_TESTS = (*CRITERIA, "richardson")


def check_field(inputs: Settings, key: str, field: str, known: Sequence[str]) -> None:
    if field not in known:
        close = difflib.get_close_matches(field[:100], known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(known) or 'none'}."
        raise inputs.error(key, f"there is no such field as {field}. {hint}")


def tag_by_hook(level: LevelRecord, tags: Tags) -> None:
    patches, hook = level.physics.fill_patches(level.time), level.physics.tag_cells
    if not level.compiles(hook):
        for patch, number in zip(patches, level.first.latest.layout.local, strict=True):
            if (mask := hook(patch)) is not None:
                tags.mark(int(number), mask)
        return
    from boxamr.amr.compiling import on_states
    from boxamr.compiler import Buffer

    def work(cells: Cells, hook: Callable[[Patch], Any]) -> None:
        if (mask := hook(Patch(level, cells))) is not None:
            flags: Any = cells.window(OUTPUT, cells.valid)[..., 0]
            check_mask(
                np.result_type(getattr(mask, "dtype", type(mask))), np.shape(mask), flags.shape
            )
            flags |= mask

    for _ in patches if level.defines("fill_patches") else ():
        pass  # it may be a generator
    states = {name: data.latest for name, data in level.data.items()}
    on_states(level, work, states, hook, outputs={OUTPUT: Buffer(*tags.storage)})


class Indicator:
    def __init__(self, name: str, inputs: Settings, fields: Sequence[str]) -> None:
        self._prefix, self._inputs = f"amr.refine.{name}.", inputs
        tests = [criterion for criterion in _TESTS if self._get(criterion) is not None]
        self._criterion = tests[0] if tests else None
        self.field: str | None = self._get("field_name")
        lo, hi = self._get("in_box_lo"), self._get("in_box_hi")
        if len(tests) > 1:
            raise inputs.error(
                self._prefix + tests[1], f"{name} has {tests[0]} already: give each test a rule"
            )
        if bool(tests) != bool(self.field) or not (tests or lo or hi):
            raise inputs.error(
                _LIST_KEY,
                f"{name} needs {self._prefix}field_name and one of {', '.join(_TESTS)}; or "
                f"{self._prefix}in_box_lo and in_box_hi",
            )
        if (lo or hi) and not (lo and hi and all(map(float.__le__, lo, hi))):
            key = self._prefix + ("in_box_hi" if hi else "in_box_lo")
            raise inputs.error(key, "a region needs in_box_lo, and an in_box_hi that is above it")
        if self.field == "Temp" and self.field not in fields:
            raise inputs.error(
                f"{self._prefix}field_name",
                "there is no such field as Temp: a temperature is not supported, unless the level "
                "defines it with @derived",
            )
        if self.field:
            check_field(inputs, f"{self._prefix}field_name", self.field, fields)
        if tests == ["richardson"] and any(cells % 2 for cells in inputs["amr.n_cell"]):
            raise inputs.error(self._prefix + tests[0], "it needs even numbers in amr.n_cell")
        if self._get("volume_weighting") and inputs["geometry.coord_sys"]:
            raise inputs.error(self._prefix + "volume_weighting", "it needs Cartesian coordinates")
        self._start, self._end = self._get("start_time", -math.inf), self._get("end_time", math.inf)
        self._max_level: float = self._get("max_level", math.inf)
        self._clears = self._get("derefine", False)
        self._by_level: dict[int, tuple[float, Ints]] = {}  # the threshold, and the region's bounds

    def _get(self, name: str, default: Any = None) -> Any:
        return self._inputs.get(self._prefix + name, default)

    def applies_to(self, level: LevelRecord) -> bool:
        return self._start <= level.time <= self._end and level.number < self._max_level

    def takes_patches(self, level: LevelRecord) -> bool:
        """Whether it calls hooks, which must see the level's own boxes."""
        return self._criterion == "richardson" or self.field in level.fields.derived

    def apply(self, level: LevelRecord, tags: Tags) -> None:
        if level.number not in self._by_level:
            within = bounds.of_boxes([self._region(level.geometry)])
            self._by_level[level.number] = self._threshold(level), within
        threshold, within = self._by_level[level.number]
        criterion, field = self._criterion, self.field
        if criterion is None or field is None:
            tags.mark_where(level.first.latest, 0, "value_greater", threshold, within, self._clears)
            return
        if criterion == "richardson":
            values, criterion = local_error(level, field), "value_greater"
        elif field in level.fields.state_of:
            values = filled(level, level.fields.state_of[field], int("gradient" in criterion))
        else:
            values = level.physics.derive(field, int("gradient" in criterion))
        tags.mark_where(values, field, criterion, threshold, within, self._clears)

    def _threshold(self, level: LevelRecord) -> float:
        if self._criterion is None:
            return -math.inf
        threshold: float = self._inputs.at_level(self._prefix + self._criterion, level.number)
        if self._get("volume_weighting") and self._criterion != "relative_gradient":
            return threshold / level.geometry.cell_volume
        return threshold

    def _region(self, geometry: Geometry) -> Box:
        """The cells that overlap the rule's region; at least one where it is in the domain."""
        if self._get("in_box_lo") is None:
            return geometry.domain
        lo, hi = (
            np.clip((np.array(self._get(corner)) - geometry.lo) / geometry.dx, -1, 2**58)
            for corner in ("in_box_lo", "in_box_hi")
        )
        round_off = 1e-9
        first = np.floor(lo + round_off).astype(int)
        return Box(first, np.maximum(np.ceil(hi - round_off).astype(int) - 1, first))


class IdleRule:
    """Stands for keys that can tag nothing, and says so when tags are first sought."""

    def __init__(self, inputs: Settings, key: str, reason: str) -> None:
        self._remark = located(inputs.given.get(key, ""), f"{key}: {reason}, so it tags nothing")

    def applies_to(self, level: LevelRecord) -> bool:
        if self._remark and level.comm.rank == 0:
            warnings.warn(self._remark, InputWarning, stacklevel=1)
        self._remark = ""
        return False

    def takes_patches(self, level: LevelRecord) -> bool:
        return False

    def apply(self, level: LevelRecord, tags: Tags) -> None:
        pass


def _tests_absent_axis(name: str, inputs: Settings, fields: Sequence[str]) -> bool:
    """Castro keeps all three components of a vector, and those of absent axes stay zero."""
    rule = inputs.section(f"amr.refine.{name}")
    field = rule.get("field_name", "")
    if field in fields or not re.fullmatch("[xyz](_velocity|mom)", field):
        return False
    signs = {test: -1 if test == "value_less" else 1 for test in _TESTS if test in rule}
    spares_zero = all(sign * limit > 0 for test, sign in signs.items() for limit in rule[test])
    return "xyz".index(field[0]) >= inputs.dim and f"x{field[1:]}" in fields and spares_zero


def read_indicators(inputs: Settings, fields: Sequence[str]) -> list[Indicator | IdleRule]:
    """Keys that tag nothing are an error if they look like a misspelling, and else a warning."""
    names = [name for name in inputs[_LIST_KEY] if name.upper() != "NONE"]
    defined = {key.split(".")[2]: key for key in inputs.given if key.startswith("amr.refine.")}
    unlisted = [name for name in defined if name not in names]
    rules: list[Indicator | IdleRule] = []
    for name in unlisted:
        # A whole rule may be left out of the list.
        if not {"field_name", "in_box_lo"} & set(inputs.section(f"amr.refine.{name}")):
            reason = f"{name} is not among {_LIST_KEY} ({' '.join(names) or 'none'})"
            if not names or difflib.get_close_matches(name, names, 1, 0.7):
                raise inputs.error(defined[name], reason)
            rules.append(IdleRule(inputs, defined[name], reason))
    for name in names:
        if name not in defined and defined and not unlisted:
            rules.append(IdleRule(inputs, _LIST_KEY, f"{name} has no keys amr.refine.{name}.*"))
        elif _tests_absent_axis(name, inputs, fields):
            key = f"amr.refine.{name}.field_name"
            rules.append(IdleRule(inputs, key, f"there is no {inputs[key]} in {inputs.dim}D"))
        else:
            rules.append(Indicator(name, inputs, fields))
    return rules
