"""Global sums that are rounded once, and so do not depend on the layout."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Floats, Ints
from boxamr.parallel import Communicator, as_communicator
from boxamr.parallel.simd import build_of

if TYPE_CHECKING:
    from boxamr._kernels import summing_baseline as summing
else:
    summing = build_of("summing")

_UNITS_IN_ONE = 2**1074


@dataclass(frozen=True)
class ExactSum:
    """A sum without round-off, in units of the smallest float. Infinities and NaNs are apart."""

    units: int | Fraction = 0
    other: float = 0.0

    @classmethod
    def of_regions(
        cls,
        regions: Ints,
        buffer: Floats,
        components: int,
        component: int,
        power: int = 0,
        factors: Floats | None = None,
        threads: int = 1,
    ) -> "ExactSum":
        """The sum of x (power 0), |x| (1) or x² (2) over regions of this rank's buffer.

        `factors`, a buffer of the same layout, multiply x in place of a power.
        """
        terms = (regions, buffer, components, component, power, factors)
        return cls(*summing.exact_sum(*terms, threads))

    def over_ranks(self, comm: Communicator) -> "ExactSum":
        units, others = zip(*comm.allgather((self.units, self.other)), strict=True)
        return ExactSum(sum(units), sum(others))

    def __add__(self, other: "ExactSum") -> "ExactSum":
        return ExactSum(self.units + other.units, self.other + other.other)

    def __mul__(self, factor: int | Fraction) -> "ExactSum":
        return ExactSum(self.units * factor, self.other)

    def __float__(self) -> float:
        if self.other:
            return self.other
        try:
            return float(self.units / _UNITS_IN_ONE)
        except OverflowError:
            return math.inf if self.units > 0 else -math.inf


def exact_sum(values: ArrayLike, comm: object = None) -> float:
    """The sum of all ranks' values, rounded once: no order or partition changes it. Collective."""
    return _total(_flat(values), None, comm)


def exact_dot(a: ArrayLike, b: ArrayLike, comm: object = None) -> float:
    """As `exact_sum`, of the products of two arrays of one size. Collective."""
    a, b = _flat(a), _flat(b)
    if a.size != b.size:
        raise ValueError(f"cannot multiply {a.size} values by {b.size}")
    return _total(a, b, comm)


def _flat(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64).ravel()


def _total(values: Floats, factors: Floats | None, comm: object) -> float:
    one_row = np.array([[0, 0, 0, 0, 0, values.size, 1, 1, 0, 0, 0]])
    mine = ExactSum.of_regions(one_row, values, 1, 0, factors=factors)
    return float(mine.over_ranks(as_communicator(comm)))
