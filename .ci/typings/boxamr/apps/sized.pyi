from apps.sized import *  # noqa: F403
