"""Moves data across physical boundaries and between levels."""

from boxamr.transfer.average import average_down
from boxamr.transfer.boundary import Boundary, BoundaryConditions
from boxamr.transfer.flux_register import FluxRegister
from boxamr.transfer.flux_taps import FluxTaps
from boxamr.transfer.state_data import StateData

__all__ = [
    "Boundary",
    "BoundaryConditions",
    "FluxRegister",
    "FluxTaps",
    "StateData",
    "average_down",
]
