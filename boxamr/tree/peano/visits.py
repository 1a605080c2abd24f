"""Reads vertices and cells off the sweeps, batch by batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import boxamr._kernels.peano_streams as streams
from boxamr._kernels import Floats, Ints, Mask
from boxamr._kernels.peano_streams import Traversal
from boxamr.tree.peano.frame import Frame
from boxamr.tree.peano.partition import Partition


class Leaves(NamedTuple):
    indices: Ints  # [cell, axis]
    levels: Ints
    values: Floats  # [cell, corner]
    inside: Mask  # whether some corner is


def rewind(traversal: Traversal) -> None:
    """Make the next sweep run along the curve, whatever this rank has done on its own."""
    if traversal.backward:
        traversal.visit(streams.MOVE)


def corner_bits(table: Ints, dim: int) -> NDArray[np.uint8]:
    """[cell, corner], from a report of cells."""
    return table[:, streams.BITS].astype("<i8").view(np.uint8).reshape(-1, 8)[:, : 2**dim]


def visit_unknowns(
    traversal: Traversal, frame: Frame, receive: Callable[[Floats, Floats], None]
) -> None:
    """Call receive(points[axis, n], values) on the unknowns that this rank counts."""

    def report(table: Ints, numbers: Floats) -> None:
        chosen = table[:, streams.BITS] & ~streams.SHARED == streams.INSIDE
        rows = np.compress(chosen, table, axis=0)
        receive(frame.points(rows[:, : frame.dim], rows[:, streams.LEVEL]), numbers[chosen, 0])

    rewind(traversal)
    traversal.visit(streams.INTERPOLATE, report, bits=streams.INSIDE)


def find_leaves(traversal: Traversal, partition: Partition, is_slice: bool = False) -> Leaves:
    """This rank's leaves along the curve: all, or those that the middle plane in z cuts."""
    dim, batches = partition.dim, []

    def report(table: Ints, numbers: Floats) -> None:
        bits = np.bitwise_or.reduce(corner_bits(table, dim), axis=1)
        chosen = partition.owns(table[:, streams.PLACE]) & (bits & streams.REFINED == 0)
        if is_slice and dim == 3:
            chosen &= table[:, 2] == 3 ** table[:, streams.LEVEL] // 2
        rows, is_inside = table[chosen], bits[chosen] & streams.INSIDE > 0
        batches.append((rows[:, :dim], rows[:, streams.LEVEL], numbers[chosen], is_inside))

    rewind(traversal)
    traversal.visit(streams.INTERPOLATE, report, cells=True)
    return Leaves(*(np.concatenate(column) for column in zip(*batches, strict=True)))
