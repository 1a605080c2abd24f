from boxamr._kernels.godunov_baseline import *  # noqa: F403
