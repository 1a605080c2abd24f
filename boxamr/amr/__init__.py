"""The adaptive hierarchy, and its advance in time."""

from boxamr.amr.amr import Amr
from boxamr.amr.derived import derived
from boxamr.amr.level import AmrLevel
from boxamr.amr.patch import Patch
from boxamr.amr.state import State

__all__ = ["Amr", "AmrLevel", "Patch", "State", "derived"]
