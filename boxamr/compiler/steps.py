"""What a kernel is run on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Floats, Ints
from boxamr.compiler.kernel import Kernel
from boxamr.data.layout import SLACK


class Buffer(NamedTuple):
    """Fabs end to end, each a Fortran array [i, j, k, component] of doubles, bools or bytes.

    `fabs` has a row of (start, valid lo xyz, valid shape xyz) for each, as MultiFab.fab_table.
    `slack` more values after the end may be read, and are then discarded.
    """

    values: NDArray[Any]
    fabs: Ints
    components: int
    ghosts: int
    slack: int = 0

    @classmethod
    def of(cls, data: Any) -> "Buffer":
        """From a MultiFab."""
        return cls(data.buffer, data.fab_table, data.components, data.ghosts, SLACK)


@dataclass(frozen=True, eq=False)
class Temporary:
    """Doubles over a region and `ghosts` around it, which pass from one step to a later one."""

    components: int
    ghosts: int


class Taps(Protocol):
    """As FluxTaps."""

    @property
    def table(self) -> Ints: ...
    @property
    def starts(self) -> Ints: ...
    @property
    def buffer(self) -> Floats: ...
    @property
    def components(self) -> int: ...


class Step(NamedTuple):
    """A kernel, with its fields, uniforms and taps by name. Its box is the region grown by `grow`.

    A flux whose name is not among the taps goes nowhere.
    """

    kernel: Kernel
    fields: Mapping[str, Buffer | Temporary]
    uniforms: Mapping[str, Any] = MappingProxyType({})
    grow: Sequence[int] = ()
    taps: Mapping[str, Sequence[Taps]] = MappingProxyType({})


def whole_fabs(fabs: Ints) -> Ints:
    """The regions that are the valid points of each fab."""
    return np.column_stack([np.arange(len(fabs)), fabs[:, 1:]])
