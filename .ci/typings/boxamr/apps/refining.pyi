from apps.refining import *  # noqa: F403
