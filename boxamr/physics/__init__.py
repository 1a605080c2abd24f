"""Ready-made physics."""

from boxamr.physics.conservation_law import ConservationLaw
from boxamr.physics.exact_riemann import RiemannProblem
from boxamr.physics.gas import Gas
from boxamr.physics.gas_level import GasLevel
from boxamr.physics.method_of_lines import MethodOfLines

__all__ = ["ConservationLaw", "Gas", "GasLevel", "MethodOfLines", "RiemannProblem"]
