"""What a user subclasses, and the hierarchy of levels with its advance in time."""

from boxamr.amr.fields import derived
from boxamr.amr.hooks import compiled
from boxamr.amr.level import AmrLevel
from boxamr.amr.patch import Patch
from boxamr.amr.state import State

__all__ = ["AmrLevel", "Patch", "State", "compiled", "derived"]
