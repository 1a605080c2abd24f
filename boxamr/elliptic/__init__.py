"""Solvers for a u - div(b grad u) + v . grad u = f on a hierarchy of levels."""

from boxamr.elliptic.adaptive import AdaptiveStep, solve_adaptively
from boxamr.elliptic.composite_grid import CompositeGrid
from boxamr.elliptic.operator import EllipticOperator
from boxamr.elliptic.solver import EllipticSolver

__all__ = [
    "AdaptiveStep",
    "CompositeGrid",
    "EllipticOperator",
    "EllipticSolver",
    "solve_adaptively",
]
