from boxamr._kernels.multigrid_baseline import *  # noqa: F403
