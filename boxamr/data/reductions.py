"""Global sums that are rounded once, and so do not depend on the layout."""

import math
from dataclasses import dataclass
from fractions import Fraction

from boxamr._kernels import Floats, Ints, reductions
from boxamr.parallel import Communicator

_SMALLEST_FLOAT = Fraction(1, 2**1074)


@dataclass(frozen=True)
class ExactSum:
    """A sum of floats without round-off. Infinities and NaNs are kept apart."""

    finite: Fraction = Fraction(0)
    other: float = 0.0

    @classmethod
    def of_regions(
        cls, regions: Ints, buffer: Floats, components: int, component: int, power: int = 0
    ) -> "ExactSum":
        """The sum of x (power 0), |x| (1) or x² (2) over regions of this rank's buffer."""
        units, other = reductions.exact_sum(regions, buffer, components, component, power)
        return cls(units * _SMALLEST_FLOAT, other)

    def over_ranks(self, comm: Communicator) -> "ExactSum":
        return sum(comm.allgather(self), ExactSum())

    def __add__(self, other: "ExactSum") -> "ExactSum":
        return ExactSum(self.finite + other.finite, self.other + other.other)

    def __mul__(self, factor: Fraction) -> "ExactSum":
        return ExactSum(self.finite * factor, self.other)

    def __float__(self) -> float:
        if self.other:
            return self.other
        try:
            return float(self.finite)
        except OverflowError:
            return math.inf if self.finite > 0 else -math.inf
