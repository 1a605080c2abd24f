"""Solvers on trees of cells: a fully threaded tree, and a Peano spacetree."""

from boxamr.tree.peano.spacetree import Spacetree
from boxamr.tree.threaded.poisson import TreePoisson
from boxamr.tree.threaded.tree import Tree

__all__ = ["Spacetree", "Tree", "TreePoisson"]
