"""The exact solution of Riemann's problem for a gamma-law gas, as in Toro (1997), chapter 4."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats


class RiemannProblem:
    """Two states, each (density, velocity, pressure), that meet at x = 0 at time 0.

    `star_pressure` and `star_velocity` hold between the waves; in a vacuum the pressure is 0.
    """

    def __init__(self, left: Sequence[float], right: Sequence[float], gamma: float = 1.4) -> None:
        for state in (left, right):
            if len(state) != 3 or not (state[0] > 0 and state[2] > 0 and gamma > 1):
                raise ValueError(
                    f"expected a density above 0, a velocity and a pressure above 0, not {state}"
                )
        self.left, self.right, self.gamma = left, right, gamma

        def gap(p: float) -> float:
            return self._slowing(left, p) + self._slowing(right, p) + right[1] - left[1]

        low, high = 0.0, max(left[2], right[2])
        while gap(high) < 0:
            high *= 2
        while gap(0) < 0 and low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if gap(middle) < 0 else (low, middle)
        self.star_pressure = low
        behind = left[1] - self._slowing(left, low), right[1] + self._slowing(right, low)
        self.star_velocity = sum(behind) / 2

    def _slowing(self, state: Sequence[float], p: float) -> float:
        """How much speed towards the contact a state loses in a wave that takes it to p."""
        (rho, _, p0), g = state, self.gamma
        if p > p0:
            return (p - p0) / math.sqrt(rho * ((g + 1) * p + (g - 1) * p0) / 2)
        return float(2 * math.sqrt(g * p0 / rho) / (g - 1) * ((p / p0) ** ((g - 1) / (2 * g)) - 1))

    def _left_side(self, state: Sequence[float], speed: Floats) -> Floats:
        (rho, u, p), g, star = state, self.gamma, self.star_pressure
        c, u_star = math.sqrt(g * p / rho), u - self._slowing(state, star)
        if star > p:
            rho_star = rho * ((g + 1) * star + (g - 1) * p) / ((g - 1) * star + (g + 1) * p)
            is_ahead = speed < u - math.sqrt(((g + 1) * star + (g - 1) * p) / (2 * rho))
            pairs = zip(state, (rho_star, u_star, star), strict=True)
            return np.array([np.where(is_ahead, ahead, behind) for ahead, behind in pairs])
        tail = (star / p) ** ((g - 1) / (2 * g))
        sound = np.clip((2 + (g - 1) * (u - speed) / c) / (g + 1), tail, 1)  # over c
        density = rho * sound ** (2 / (g - 1))
        return np.array([density, u + 2 * c * (1 - sound) / (g - 1), p * (density / rho) ** g])

    def sample(self, speed: ArrayLike) -> Floats:
        """Density, velocity and pressure, along a first axis, where x / t has those values."""
        speed, (rho, u, p) = np.asarray(speed, dtype=np.float64), self.right
        mirrored = self._left_side((rho, -u, p), -speed)
        mirrored[1] *= -1
        return np.where(speed < self.star_velocity, self._left_side(self.left, speed), mirrored)
