"""When an iteration has converged, and what it reports."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from boxamr import checks
from boxamr.errors import ConvergenceError


@dataclass(frozen=True)
class Convergence:
    """The norms of the residual of a solve: the first guess's, then one per iteration."""

    residuals: tuple[float, ...]

    @property
    def iterations(self) -> int:
        """How many there were."""
        return len(self.residuals) - 1

    @property
    def factor(self) -> float:
        """By how much an iteration multiplied the residual, as a geometric mean."""
        if not self.iterations:
            return 0.0
        return float((self.residuals[-1] / self.residuals[0]) ** (1 / self.iterations))


class Monitor:
    """Follows the residuals until one is at most rtol times `scale`, or at most atol."""

    def __init__(self, scale: float, rtol: float, atol: float, max_iterations: int) -> None:
        if min(checks.finite("rtol", rtol), checks.finite("atol", atol)) < 0:
            raise ValueError(f"rtol and atol must not be negative, but are {rtol} and {atol}")
        self._most = checks.integer("max_iterations", max_iterations, 0)
        self._scale, self._rtol, self._atol = scale, rtol, atol
        self.residuals: list[float] = []

    @property
    def target(self) -> float:
        """With no scale, as when the right-hand side is zero, the first residual serves."""
        return max(self._rtol * (self._scale or self.residuals[0]), self._atol)

    def accepts(self, residual: float) -> bool:
        """Record a norm, and say if it is small enough. Raises when there is no hope left."""
        self.residuals.append(residual)
        if not math.isfinite(residual):
            raise self.failure("a NaN or an infinity arose; look for one in the data")
        if residual <= self.target:
            return True
        if len(self.residuals) > self._most:
            raise self.failure("raise max_iterations, or rtol if the residual has stopped falling")
        return False

    def expects_more(self, residual: float) -> bool:
        """Whether the iteration would go on after that norm."""
        return residual > self.target and len(self.residuals) < self._most

    @contextmanager
    def delegating(self) -> Iterator[dict[str, float]]:
        """The limits for an inner iteration that goes on from here. Its failure becomes ours."""
        left = self._most + 1 - len(self.residuals)
        try:
            yield {"rtol": 0.0, "atol": self.target, "max_iterations": left}
        except ConvergenceError as error:
            for residual in error.residuals[1:]:
                self.accepts(residual)
            raise

    def failure(self, advice: str) -> ConvergenceError:
        shown = [f"{norm:.2e}" for norm in self.residuals]
        history = ", ".join(shown if len(shown) <= 10 else [*shown[:4], "...", *shown[-5:]])
        miss = f"the residual did not fall to {self.target:.2e} in {len(shown) - 1} iterations"
        return ConvergenceError(f"{miss} ({history}): {advice}", self.residuals)

    @property
    def convergence(self) -> Convergence:
        return Convergence(tuple(self.residuals))
