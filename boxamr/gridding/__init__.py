"""From tagged cells to properly nested boxes."""

from boxamr.gridding.clustering import cluster
from boxamr.gridding.grids import GridMaker, LevelRules
from boxamr.gridding.tags import Tags

__all__ = ["GridMaker", "LevelRules", "Tags", "cluster"]
