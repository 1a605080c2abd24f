"""Ready-made physics."""

from boxamr.physics.gas.exact_riemann import RiemannProblem
from boxamr.physics.gas.level import GasLevel
from boxamr.physics.gas.mixture import Gas
from boxamr.physics.law.level import ConservationLaw
from boxamr.physics.method_of_lines import MethodOfLines

__all__ = ["ConservationLaw", "Gas", "GasLevel", "MethodOfLines", "RiemannProblem"]
