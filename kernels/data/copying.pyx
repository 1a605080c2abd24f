"""Runs the rows of a copy plan, and changes regions in place."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from windows cimport Region, Transfer, offset, prefetch

import numpy as np

cdef enum Operation:
    COPY
    BLEND
    SCALE
    ADD


cdef struct Copier:
    Operation operation
    int64_t components
    double *target
    const double *source
    const double *later
    const double *factors
    double weight


cdef inline void run_block(
    Operation operation, const Transfer *transfer, int64_t width, double *target,
    const double *source, const double *later, double factor,
) noexcept nogil:
    cdef int64_t i, j, k, to, origin
    for k in range(transfer.n[2]):
        for j in range(transfer.n[1]):
            to = j * transfer.target.row + k * transfer.target.plane
            origin = j * transfer.source.row + k * transfer.source.plane
            # Ghost layers are too thin for the processor to see what comes next.
            for i in range(0, width + 7 * (width > 2), 8):
                prefetch(target + to + i + transfer.target.component)
                prefetch(source + origin + i + transfer.source.component)
            if operation == COPY:
                for i in range(width):
                    target[to + i] = source[origin + i]
            elif operation == BLEND:
                for i in range(width):
                    target[to + i] = (
                        source[origin + i] + factor * (later[origin + i] - source[origin + i])
                    )
            elif operation == SCALE:
                for i in range(width):
                    target[to + i] = factor * source[origin + i]
            else:
                for i in range(width):
                    target[to + i] += factor * source[origin + i]


cdef void run_row(
    const Copier *copier, Transfer transfer, int64_t first, int64_t end
) noexcept nogil:
    """Copy those components of one block."""
    cdef Operation operation = copier.operation
    cdef double factor = copier.weight
    cdef int64_t c, origin
    cdef double *to
    cdef const double *source
    cdef const double *later
    for c in range(first, end):
        if operation >= SCALE:
            factor = copier.factors[transfer.kind * copier.components + c]
        to = copier.target + offset(&transfer.target, copier.components, c, 0, 0)
        origin = offset(&transfer.source, copier.components, c, 0, 0)
        source, later = copier.source + origin, copier.later + origin
        # Rows across ghost layers are short: a constant width spares the loop's set-up.
        if transfer.n[0] == 1:
            run_block(operation, &transfer, 1, to, source, later, factor)
        elif transfer.n[0] == 2:
            run_block(operation, &transfer, 2, to, source, later, factor)
        else:
            run_block(operation, &transfer, transfer.n[0], to, source, later, factor)


def run_transfers(
    const int64_t[:, ::1] rows, double[::1] target, const double[::1] source,
    int64_t components, const double[::1] later=None, double weight=0,
    const double[:, ::1] factors=None, bint add=False, int threads=1,
):
    """Copy each row's block.

    With `later`, the value is source + weight (later - source). With `factors`, it is
    factors[row's kind, component] * source, `add` adds that to the target, and the rows keep
    their order.
    """
    if not rows.shape[0]:
        return
    cdef const Transfer *transfers = <const Transfer *> &rows[0, 0]
    cdef Copier copier = Copier(COPY, components, &target[0], &source[0], &source[0], NULL, weight)
    cdef int64_t row, share
    if later is not None:
        copier.operation, copier.later = BLEND, &later[0]
    elif factors is not None:
        copier.operation, copier.factors = ADD if add else SCALE, &factors[0, 0]
    with nogil:
        if copier.operation < SCALE:
            for row in prange(rows.shape[0], num_threads=threads, schedule="dynamic", chunksize=2):
                run_row(&copier, transfers[row], 0, components)
        else:
            for share in prange(threads, num_threads=threads):
                for row in range(rows.shape[0]):
                    run_row(
                        &copier, transfers[row], components * share // threads,
                        components * (share + 1) // threads,
                    )


def fill_regions(const int64_t[:, ::1] regions, double[::1] target, const double[::1] values):
    """Set every point of the regions to `values`, which has one entry per component."""
    cdef const Region *region
    cdef int64_t row, c, i, j, k, to, components = values.shape[0]
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            for c in range(components):
                for k in range(region.n[2]):
                    for j in range(region.n[1]):
                        to = offset(&region.window, components, c, j, k)
                        for i in range(region.n[0]):
                            target[to + i] = values[c]


def transform_regions(
    const int64_t[:, ::1] regions, double[::1] data, const double[:, :, ::1] matrices
):
    """Multiply the components at every point of region n by matrices[n]."""
    cdef int64_t row, a, b, i, j, k, stride, components = matrices.shape[1]
    cdef double[::1] before = np.empty(components)
    cdef const Region *region
    cdef double *u
    cdef double total
    with nogil:
        for row in range(regions.shape[0]):
            region = <const Region *> &regions[row, 0]
            stride = region.window.component
            for k in range(region.n[2]):
                for j in range(region.n[1]):
                    u = &data[offset(&region.window, components, 0, j, k)]
                    for i in range(region.n[0]):
                        for b in range(components):
                            before[b] = u[i + b * stride]
                        for a in range(components):
                            total = 0
                            for b in range(components):
                                total += matrices[row, a, b] * before[b]
                            u[i + a * stride] = total
