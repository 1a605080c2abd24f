from boxamr._kernels.summing_baseline import *  # noqa: F403
