"""Index space: boxes, collections of boxes, and their place in physical space."""

from boxamr.index.box import Box
from boxamr.index.box_array import BoxArray
from boxamr.index.geometry import Geometry

__all__ = ["Box", "BoxArray", "Geometry"]
