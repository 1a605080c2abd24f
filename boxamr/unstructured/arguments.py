"""Checks of the arrays that users give per node or per element."""

import numpy as np
from numpy.typing import ArrayLike

from boxamr._kernels import Array, Floats
from boxamr.unstructured.flat_mesh import FlatMesh


def owned_rows(name: str, values: ArrayLike, mesh: FlatMesh, item: str) -> Array:
    """The owned rows of values that were given per "node" or "element", with ghosts or without."""
    owned, count = getattr(mesh, f"n_owned_{item}s"), getattr(mesh, f"n_{item}s")
    array = np.asarray(values)
    if array.shape[:1] not in ((owned,), (count,)):
        alone = f" ({owned} without the ghosts)" if owned < count else ""
        raise ValueError(
            f"{name} needs a row for each of the {count} {item}s{alone}, not shape {array.shape}"
        )
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    return array[:owned]


def owned_numbers(name: str, values: ArrayLike, mesh: FlatMesh, item: str) -> Array:
    """As `owned_rows`, for one real number per item."""
    array = owned_rows(name, values, mesh, item)
    if array.ndim != 1 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be one real number for each {item}")
    return array


def owned_sizes(name: str, values: ArrayLike, mesh: FlatMesh, item: str) -> Floats:
    """As `owned_numbers`, for numbers that are finite and not negative."""
    array = owned_numbers(name, values, mesh, item).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(array.sum()) or (array < 0).any():
            raise ValueError(f"{name} must be finite and not negative")
    return array
