"""Finds where boxes lie in a buffer, and builds the rows of copy plans."""

from libc.stdint cimport int64_t

from bounds cimport Bounds, meets, volume
from windows cimport Region, Transfer, Window

import numpy as np

include "table.pxi"
include "remainders.pxi"

cdef enum:
    REGION_WIDTH = 11
    TRANSFER_WIDTH = 14


cdef class Placement:
    """The arrays over the boxes that `rank` owns, with their ghost cells, laid end to end."""

    cdef const int64_t[:, :, ::1] boxes
    cdef const int64_t[::1] owners
    cdef int64_t[::1] first_points
    cdef int64_t rank
    cdef int64_t reach[3]
    cdef readonly object local, starts
    cdef readonly int64_t points

    def __init__(
        self, const int64_t[:, :, ::1] boxes, const int64_t[::1] owners, int64_t rank,
        int64_t ghosts, int dim,
    ):
        cdef Table local = Table(1)
        cdef Bounds array
        cdef double everywhere = 0
        cdef int64_t number
        cdef int axis
        self.boxes, self.owners, self.rank = boxes, owners, rank
        self.first_points = self.starts = np.zeros(boxes.shape[0], dtype=np.int64)
        for axis in range(3):
            self.reach[axis] = ghosts if axis < dim else 0
        for number in range(boxes.shape[0]):
            for axis in range(3):
                array.lo[axis] = boxes[number, 0, axis] - self.reach[axis]
                array.hi[axis] = boxes[number, 1, axis] + self.reach[axis]
            everywhere += volume(&array)
            if everywhere > 2.0**56:
                raise MemoryError("these boxes hold more cells than any machine can")
            if owners[number] == rank:
                local.push()[0] = number
                self.first_points[number] = self.points
                self.points += self.window(number, array.lo).component
        self.local = local.to_array().reshape(-1)

    cdef inline Window window(self, int64_t number, const int64_t *lo) noexcept:
        cdef const Bounds *box = <const Bounds *> &self.boxes[number, 0, 0]
        cdef int64_t strides[4]
        cdef int64_t corner = 0
        cdef int axis
        strides[0] = 1
        for axis in range(3):
            corner += strides[axis] * (lo[axis] - box.lo[axis] + self.reach[axis])
            strides[axis + 1] = strides[axis] * (
                box.hi[axis] - box.lo[axis] + 1 + 2 * self.reach[axis]
            )
        return Window(self.first_points[number], corner, strides[1], strides[2], strides[3])

    def alignment(self, int dim):
        """The greatest common divisor of the indices of all boxes' outer faces."""
        cdef const Bounds *box
        cdef int64_t number, face, bits, divisor = 0
        cdef int side, axis
        for number in range(self.boxes.shape[0]):
            box, bits = <const Bounds *> &self.boxes[number, 0, 0], divisor
            for axis in range(3):
                bits |= box.lo[axis] | (box.hi[axis] + 1 if axis < dim else 0)
            # A power of two, as it nearly always is, needs no division.
            for side in range(2 if bits & (divisor - 1) else 0):
                for axis in range(dim):
                    face = self.boxes[number, side, axis] + side
                    while face:
                        divisor, face = face, divisor % face
                    divisor = max(divisor, -divisor)
        return divisor

    def regions(self, const int64_t[:] numbers, const int64_t[:, :, :] corners, bint local_only):
        """Rows of struct Region, for bounds corners[n] in the array of box numbers[n]."""
        cdef Table rows = Table(REGION_WIDTH)
        cdef Region *region
        cdef Py_ssize_t n
        cdef int axis
        for n in range(numbers.shape[0]):
            if not local_only or self.owners[numbers[n]] == self.rank:
                region = <Region *> rows.push()
                for axis in range(3):
                    region.lo[axis] = corners[n, 0, axis]
                    region.n[axis] = corners[n, 1, axis] - corners[n, 0, axis] + 1
                region.window = self.window(numbers[n], region.lo)
        return rows.to_array()


def plan_transfers(
    Placement target, const int64_t[:] targets, const int64_t[:, :, :] corners, Placement source,
    const int64_t[:] sources, const int64_t[:, :] source_lo, const int64_t[:] kinds,
    bint ghosts_only,
):
    """Rows of struct Transfer for the blocks that stay on this rank, that leave, and that arrive.

    The last two have the other rank as a further column, and are None if both are empty.
    """
    cdef Table staying = Table(TRANSFER_WIDTH), parts = Table(6)
    cdef Table leaving = Table(TRANSFER_WIDTH + 1), arriving = Table(TRANSFER_WIDTH + 1)
    cdef Bounds block
    cdef const Bounds *part
    cdef const Bounds *valid
    cdef Transfer *transfer
    cdef int64_t *row
    cdef int64_t origin[3]
    cdef int64_t receiver, sender
    cdef Py_ssize_t n, piece
    cdef int axis
    for n in range(targets.shape[0]):
        receiver, sender = target.owners[targets[n]], source.owners[sources[n]]
        if receiver != target.rank and sender != target.rank:
            continue
        for axis in range(3):
            block.lo[axis], block.hi[axis] = corners[n, 0, axis], corners[n, 1, axis]
        valid, parts.size = <const Bounds *> &target.boxes[targets[n], 0, 0], 0
        if ghosts_only and meets(&block, valid):
            push_remainder(parts, block, valid)
        else:
            (<Bounds *> parts.push())[0] = block
        for piece in range(parts.size):
            part = <Bounds *> parts.data + piece
            if receiver == sender:
                row = staying.push()
            elif sender == target.rank:
                row = leaving.push()
                row[TRANSFER_WIDTH] = receiver
            else:
                row = arriving.push()
                row[TRANSFER_WIDTH] = sender
            transfer = <Transfer *> row
            for axis in range(3):
                origin[axis] = source_lo[n, axis] + part.lo[axis] - block.lo[axis]
                transfer.n[axis] = part.hi[axis] - part.lo[axis] + 1
            transfer.target = target.window(targets[n], part.lo)
            transfer.source = source.window(sources[n], origin)
            transfer.kind = 0 if kinds is None else kinds[n]
    if leaving.size + arriving.size == 0:
        return staying.to_array(), None
    return staying.to_array(), (leaving.to_array(), arriving.to_array())


def pack(const int64_t[:, ::1] addressed, const int64_t[::1] order, bint is_leaving):
    """Those rows in that order, with the other rank's side moved to a buffer of messages.

    Also gives (rank, first point, end) of each message.
    """
    cdef Table rows = Table(TRANSFER_WIDTH)
    cdef Transfer *transfer
    cdef Window *packed
    cdef int64_t peer, first = 0, points = 0, plane
    cdef Py_ssize_t n, count = order.shape[0]
    extents = []
    for n in range(count):
        transfer = <Transfer *> rows.push()
        transfer[0] = (<const Transfer *> &addressed[order[n], 0])[0]
        packed = &transfer.target if is_leaving else &transfer.source
        plane = transfer.n[0] * transfer.n[1]
        packed[0] = Window(points, 0, transfer.n[0], plane, plane * transfer.n[2])
        points += packed.component
        peer = addressed[order[n], TRANSFER_WIDTH]
        if n + 1 == count or addressed[order[n + 1], TRANSFER_WIDTH] != peer:
            extents.append((peer, first, points))
            first = points
    return rows.to_array(), extents
