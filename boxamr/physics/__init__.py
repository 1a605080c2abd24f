"""Ready-made physics."""

from boxamr.physics.exact_riemann import RiemannProblem
from boxamr.physics.gas import Gas
from boxamr.physics.gas_level import GasLevel

__all__ = ["Gas", "GasLevel", "RiemannProblem"]
