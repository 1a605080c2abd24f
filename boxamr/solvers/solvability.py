"""Tells the user when a singular problem's right-hand side had to be changed."""

import warnings

from boxamr.errors import SolverWarning

# A smaller share of the sources is taken for an error of discretisation.
_NOTABLE = 1e-3


def warn_if_unbalanced(removed_mean: float, mean_size: float) -> None:
    """`mean_size` is that of the sources' magnitudes, those on the boundary included."""
    if abs(removed_mean) > _NOTABLE * mean_size:
        warnings.warn(
            "nothing fixes the solution's constant, so the sources must balance the boundary's "
            f"fluxes: {removed_mean:.6g} was subtracted from rhs",
            SolverWarning,
            stacklevel=4,
        )
