"""Distributed arrays over boxes, and the plans that move data between them."""

from boxamr.data.fab import Fab
from boxamr.data.multifab import MultiFab, Section

__all__ = ["Fab", "MultiFab", "Section"]
