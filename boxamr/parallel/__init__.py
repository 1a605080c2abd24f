"""Ranks and messages. This is the only package that imports mpi4py."""

from boxamr.parallel.communicator import Communicator
from boxamr.parallel.launch import as_communicator, world

__all__ = ["Communicator", "as_communicator", "world"]
