"""Turns settings into geometry and grid rules, and refuses those that contradict one another."""

import math
from dataclasses import replace

from boxamr import checks
from boxamr.gridding import LevelRules
from boxamr.index import Box, Geometry, bounds
from boxamr.inputs import Settings

_USUAL_BLOCK = 8
_LARGEST_DOMAIN = checks.LARGEST_INDEX // 8  # leaves room for ghost cells and periodic images


class Config:
    """Per level: the `rules` for its boxes, and its `substeps` per step of the level below."""

    def __init__(self, inputs: Settings) -> None:
        self._inputs = inputs
        self.max_level: int = inputs["amr.max_level"]
        self.rules: list[LevelRules] = []
        geometry = self._base_geometry()
        for level, ratio in enumerate([1, *self._ratios()]):
            if max(geometry.domain.shape) * ratio > _LARGEST_DOMAIN:
                raise inputs.error(
                    "amr.max_level", f"level {level} would have more than 2**57 cells along an axis"
                )
            geometry = geometry.refine(ratio)
            self.rules.append(self._rules(level, geometry, ratio))
        self.substeps = [1, *map(self._substeps, range(1, self.max_level + 1))]
        for name in ("amr.regrid_int", "amr.fixed_dt", "amr.check_keep"):
            if inputs[name] == 0 or (isinstance(inputs[name], tuple) and 0 in inputs[name]):
                raise inputs.error(name, "0 has no meaning: a negative value switches this off")

    def _base_geometry(self) -> Geometry:
        inputs = self._inputs
        lo, hi, extent = (inputs[f"geometry.prob_{name}"] for name in ("lo", "hi", "extent"))
        if hi is None and extent is None:
            raise inputs.error("geometry.prob_hi", "it is required: the high corner of the domain")
        if hi is not None and extent is not None:
            raise inputs.error("geometry.prob_extent", "give this or geometry.prob_hi, not both")
        if max(inputs["amr.n_cell"]) > _LARGEST_DOMAIN:
            raise inputs.error("amr.n_cell", "no memory could hold that many cells")
        try:
            geometry = Geometry(
                Box.from_shape(inputs["amr.n_cell"]),
                lo,
                hi or [start + length for start, length in zip(lo, extent, strict=True)],
                inputs["geometry.is_periodic"],
            )
        except ValueError as error:
            raise inputs.error("geometry.prob_hi", str(error)) from None
        if inputs["geometry.coord_sys"] == 1 and inputs.dim != 2:
            raise inputs.error(
                "geometry.coord_sys",
                f"cylindrical coordinates in {inputs.dim}D are not supported: "
                "r-z needs 2 dimensions",
            )
        try:
            return replace(geometry, axisymmetric=inputs["geometry.coord_sys"] == 1)
        except ValueError as error:
            raise inputs.error("geometry.coord_sys", str(error)) from None

    def _ratios(self) -> list[int]:
        inputs, key = self._inputs, "amr.ref_ratio_vect"
        ratios = inputs["amr.ref_ratio"]
        if inputs[key]:
            ratios = inputs[key][:: inputs.dim]
            if "amr.ref_ratio" in inputs.given:
                raise inputs.error(key, "give this or amr.ref_ratio, not both")
            if inputs[key] != tuple(ratio for ratio in ratios for _ in range(inputs.dim)):
                raise inputs.error(key, "a level needs the same ratio along every axis")
        return [ratios[min(level, len(ratios) - 1)] for level in range(self.max_level)]

    def _setting(self, name: str, level: int, axis: int) -> tuple[str, int | None]:
        """The key that governs one axis of a level, and its value if it has one."""
        for key in (f"{name}_{'xyz'[axis]}", name):
            if self._inputs[key] is not None:
                return key, self._inputs.at_level(key, level)
        return name, None

    def _rules(self, level: int, geometry: Geometry, ratio: int) -> LevelRules:
        axes = range(geometry.dim)
        blocks, sizes = zip(*(self._sizes(level, geometry, ratio, n) for n in axes), strict=True)
        buffer = [self._setting("amr.n_error_buf", level, axis)[1] or 0 for axis in axes]
        return LevelRules(
            geometry,
            ratio,
            bounds.vector(blocks, 1),
            bounds.vector(sizes, 1),
            bounds.vector(buffer),
        )

    def _sizes(self, level: int, geometry: Geometry, ratio: int, axis: int) -> tuple[int, int]:
        """The block, and the longest side of a box."""
        factor_key, factor = self._setting("amr.blocking_factor", level, axis)
        size_key, size = self._setting("amr.max_grid_size", level, axis)
        # A refined level's default ignores max_grid_size, so that its region never depends on it.
        usual = max(_USUAL_BLOCK // ratio, 1) * ratio if level else min(_USUAL_BLOCK, size or 8)
        block = math.lcm(factor, ratio) if factor else usual
        block = min(block, geometry.domain.shape[axis])
        if size is None:
            return block, max(32 if geometry.dim == 3 else 128, block)
        if size < block:
            raise self._inputs.error(
                size_key,
                f"{size} along {'xyz'[axis]} is less than a block of level {level}, which is "
                f"{block} cells for {factor_key} = {factor or usual} and ratio {ratio}. Raise it "
                f"to {block} or {2 * block}"
                + (f", or set {factor_key} = {size // ratio * ratio}" if size >= ratio else ""),
            )
        return block, size

    def _substeps(self, level: int) -> int:
        inputs, key = self._inputs, "amr.subcycling_iterations"
        mode = inputs["amr.subcycling_mode"]
        if mode != "manual":
            return self.rules[level].ratio if mode == "auto" else 1
        if inputs[key] is None:
            raise inputs.error("amr.subcycling_mode", f"manual needs {key}")
        return int(inputs.at_level(key, level))
