"""A dam breaks over a wet bed, beside the exact solution of Stoker (1957).

python apps/shallow_water [apps/shallow_water/circle.inputs]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import boxamr as bx


def stoker(speed: Any, deep: float, shallow: float, gravity: float) -> Any:
    """The depth where x / t has those values."""
    low, high = shallow, deep
    for _ in range(60):
        depth = (low + high) / 2
        behind_fan = 2 * (np.sqrt(gravity * deep) - np.sqrt(gravity * depth))
        behind_bore = (depth - shallow) * np.sqrt(gravity / 2 * (1 / depth + 1 / shallow))
        low, high = (depth, high) if behind_fan > behind_bore else (low, depth)
    fan = np.maximum(2 * np.sqrt(gravity * deep) - speed, 0) ** 2 / (9 * gravity)
    bore_speed = np.sqrt(gravity * depth * (depth + shallow) / (2 * shallow))
    return np.where(speed < bore_speed, np.clip(fan, depth, deep), shallow)


class DamBreak(bx.ConservationLaw):
    """The shallow-water equations, after a dam has broken."""

    state = bx.State(["h", "hu", "hv"], vectors=[("hu", "hv")])
    keys = (
        bx.Key("prob.gravity", float, 9.81, "The acceleration of gravity.", above=0),
        bx.Key("prob.deep", float, 2.0, "The depth behind the dam.", above=0),
        bx.Key("prob.shallow", float, 0.5, "The depth before it.", above=0),
        bx.Key("prob.radius", float, 0.0, "Of a round dam; 0 for a straight one at x = 0."),
    )

    def setup(self) -> None:
        self.gravity = self.inputs["prob.gravity"]
        self.depths = self.inputs["prob.deep"], self.inputs["prob.shallow"]
        if self.depths[0] < self.depths[1]:
            raise self.inputs.error("prob.deep", "it must be at least prob.shallow")

    @staticmethod
    def flux(u: Any, axis: int, gravity: float) -> Any:
        h, hu, hv = u
        velocity, pressure = u[1 + axis] / h, gravity * h**2 / 2
        return h * velocity, hu * velocity + pressure * (axis == 0), hv * velocity + pressure * axis

    @staticmethod
    def wave_speed(u: Any, axis: int, gravity: float) -> Any:
        return abs(u[1 + axis] / u[0]) + np.sqrt(gravity * u[0])

    def init_data(self, patch: bx.Patch) -> None:
        radius = self.inputs["prob.radius"]
        is_deep = sum(x**2 for x in patch.centers) < radius**2 if radius else patch.centers[0] < 0
        patch["h"] = np.where(is_deep, *self.depths)

    @bx.derived
    def exact_h(self, patch: bx.Patch) -> Any:
        """For the straight dam."""
        return stoker(patch.centers[0] / max(self.time, 1e-100), *self.depths, self.gravity)

    @bx.derived
    def error(self, patch: bx.Patch) -> Any:
        return abs(patch["h"] - patch["exact_h"])

    def summary_data(self) -> dict[str, float]:
        return {} if self.inputs["prob.radius"] else {"error_l1": self.amr.mean("error")}


if __name__ == "__main__":
    sys.exit(bx.run_app(DamBreak, Path(__file__).with_name("straight.inputs")))
