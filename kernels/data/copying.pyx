"""Runs the rows of a copy plan, and changes regions in place."""

from libc.stdint cimport int64_t

from pairs cimport load_pair, pair, store_first, store_pair, twice
from sharing cimport share, threads_for
from windows cimport Region, Transfer, Window, offset, prefetch

import numpy as np

cdef enum Operation:
    COPY
    BLEND
    SCALE
    ADD


cdef struct Copier:
    Operation operation
    const Transfer *transfers
    int64_t count, components
    double *target
    const double *source
    const double *later
    const double *factors
    double weight


cdef inline pair result(
    Operation operation, pair target, pair source, pair later, pair factor
) noexcept nogil:
    if operation == COPY:
        return source
    if operation == BLEND:
        return source + factor * (later - source)
    if operation == SCALE:
        return factor * source
    return target + factor * source


cdef inline void run_block(
    Operation operation, const Copier *copier, const Transfer *transfer, int64_t width,
    int64_t first, int64_t end,
) noexcept nogil:
    cdef Window to = transfer.target, origin = transfer.source
    cdef int64_t c, i, k, at, lines = transfer.n[1], planes = transfer.n[2]
    cdef int64_t last = width - 1, components = copier.components
    cdef pair factor = twice(copier.weight)
    cdef double *u
    cdef const double *source
    cdef const double *later
    for c in range(first, end):
        if operation >= SCALE:
            factor = twice(copier.factors[transfer.kind * components + c])
        for k in range(planes):
            u = copier.target + offset(&to, components, c, 0, k)
            at = offset(&origin, components, c, 0, k)
            source, later = copier.source + at, copier.later + at
            for _ in range(lines):
                # Ghost layers are too thin for the processor to see what comes next.
                for i in range(0, width + 7 * (width > 4), 8):
                    prefetch(u + i + to.component)
                    prefetch(source + i + origin.component)
                    if operation == BLEND:
                        prefetch(later + i + origin.component)
                for i in range(0, last, 2):
                    store_pair(u + i, result(
                        operation, load_pair(u + i), load_pair(source + i), load_pair(later + i),
                        factor,
                    ))
                if width % 2:
                    store_first(u + last, result(
                        operation, twice(u[last]), twice(source[last]), twice(later[last]), factor
                    ))
                u, source, later = u + to.row, source + origin.row, later + origin.row


cdef inline void run_by_width(
    Operation operation, const Copier *copier, const Transfer *transfer, int64_t first, int64_t end
) noexcept nogil:
    """Rows across ghost layers are short: a constant width spares the loop's set-up."""
    if transfer.n[0] == 1:
        run_block(operation, copier, transfer, 1, first, end)
    elif transfer.n[0] == 2:
        run_block(operation, copier, transfer, 2, first, end)
    elif transfer.n[0] == 3:
        run_block(operation, copier, transfer, 3, first, end)
    else:
        run_block(operation, copier, transfer, transfer.n[0], first, end)


cdef void run_row(
    const Copier *copier, const Transfer *transfer, int64_t first, int64_t end
) noexcept nogil:
    """Copy those components of one block."""
    if copier.operation == COPY:
        run_by_width(COPY, copier, transfer, first, end)
    elif copier.operation == BLEND:
        run_by_width(BLEND, copier, transfer, first, end)
    elif copier.operation == SCALE:
        run_by_width(SCALE, copier, transfer, first, end)
    else:
        run_by_width(ADD, copier, transfer, first, end)


cdef void run_rows(void *shared, int64_t first, int64_t end, int _) noexcept nogil:
    cdef const Copier *copier = <const Copier *> shared
    cdef int64_t row
    for row in range(first, end):
        run_row(copier, copier.transfers + row, 0, copier.components)


cdef void run_components(void *shared, int64_t first, int64_t end, int _) noexcept nogil:
    cdef const Copier *copier = <const Copier *> shared
    cdef int64_t row
    for row in range(copier.count):
        run_row(copier, copier.transfers + row, first, end)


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
    cdef Copier copier = Copier(
        COPY, <const Transfer *> &rows[0, 0], rows.shape[0], components, &target[0], &source[0],
        &source[0], NULL, weight,
    )
    if later is not None:
        copier.operation, copier.later = BLEND, &later[0]
    elif factors is not None:
        copier.operation, copier.factors = ADD if add else SCALE, &factors[0, 0]
    with nogil:
        threads = threads_for(copier.transfers.n, copier.count, rows.shape[1], components, threads)
        if copier.operation < SCALE:
            share(run_rows, &copier, copier.count, threads)
        else:
            share(run_components, &copier, components, threads)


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
