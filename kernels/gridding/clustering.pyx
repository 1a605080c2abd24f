"""The point clustering of Berger and Rigoutsos (1991)."""

from libc.stdint cimport int64_t
from libc.stdlib cimport llabs

from bounds cimport Bounds, enclose, volume

import numpy as np

include "table.pxi"

cdef enum:
    # A longer box is halved without a signature, which would take too much memory.
    LONGEST_SIGNATURE = 1 << 20

cdef enum Quality:
    MIDDLE
    INFLECTION
    HOLE


cdef struct Cut:
    int axis
    int64_t place  # the first index of the upper part
    Quality quality
    int64_t strength
    int64_t shorter_part


cdef inline void prefer(Cut *best, Cut other) noexcept:
    if other.quality != best.quality:
        if other.quality > best.quality:
            best[0] = other
    elif other.strength != best.strength:
        if other.strength > best.strength:
            best[0] = other
    elif other.shorter_part > best.shorter_part:
        best[0] = other


cdef inline int64_t curvature(const int64_t *signature, int64_t i) noexcept:
    return signature[i - 1] - 2 * signature[i] + signature[i + 1]


cdef Cut choose_cut(const int64_t[:, ::1] points, const Bounds *box, int64_t[::1] workspace):
    """At a hole in a signature, else at its strongest inflection, else across the middle."""
    cdef Cut best = Cut(0, 0, MIDDLE, 0, 0)
    cdef int64_t *signature = &workspace[0]
    cdef int64_t i, lo, length, below, above
    cdef int axis
    for axis in range(3):
        lo = box.lo[axis]
        length = box.hi[axis] - lo + 1
        prefer(&best, Cut(axis, lo + length // 2, MIDDLE, 0, length // 2))
        if length > workspace.shape[0]:
            continue
        workspace[:length] = 0
        for i in range(points.shape[0]):
            signature[points[i, axis] - lo] += 1
        for i in range(1, length - 1):
            if signature[i] == 0:
                prefer(&best, Cut(axis, lo + i, HOLE, 0, min(i, length - 1 - i)))
        for i in range(2, length - 1):
            below, above = curvature(signature, i - 1), curvature(signature, i)
            if (below < 0 < above) or (above < 0 < below):
                prefer(
                    &best, Cut(axis, lo + i, INFLECTION, llabs(above - below), min(i, length - i))
                )
    return best


cdef Py_ssize_t partition(int64_t[:, ::1] points, Cut cut) noexcept:
    cdef Py_ssize_t i, lower = 0
    cdef int axis
    for i in range(points.shape[0]):
        if points[i, cut.axis] < cut.place:
            for axis in range(3):
                points[i, axis], points[lower, axis] = points[lower, axis], points[i, axis]
            lower += 1
    return lower


def cluster_runs(
    int64_t[:, ::1] points, const int64_t[:, ::1] runs, double efficiency, bint must_cut
):
    """Cover each (first, end) run of distinct points with boxes of at least that efficiency.

    Points are reordered within their run. Returns rows of (first, end, lo, hi), one per box.
    With `must_cut`, no run of several points is accepted whole.
    """
    cdef Table boxes = Table(8), pending = Table(2)
    cdef int64_t[::1] workspace = np.empty(LONGEST_SIGNATURE, dtype=np.int64)
    cdef Py_ssize_t run, i, first, end, split
    cdef int64_t *row
    cdef Bounds box
    cdef bint acceptable
    cdef int axis
    for run in range(runs.shape[0]):
        row = pending.push()
        row[0], row[1] = runs[run, 0], runs[run, 1]
        acceptable = not must_cut
        while pending.size:
            pending.size -= 1
            first, end = pending.data[2 * pending.size], pending.data[2 * pending.size + 1]
            for axis in range(3):
                box.lo[axis] = box.hi[axis] = points[first, axis]
            for i in range(first, end):
                enclose(&box, &points[i, 0], &points[i, 0])
            if volume(&box) == 1 or (acceptable and (end - first) / volume(&box) >= efficiency):
                row = boxes.push()
                row[0], row[1] = first, end
                (<Bounds *> (row + 2))[0] = box
                continue
            acceptable = True
            split = first + partition(
                points[first:end], choose_cut(points[first:end], &box, workspace)
            )
            row = pending.push()
            row[0], row[1] = split, end
            row = pending.push()
            row[0], row[1] = first, split
    return boxes.to_array()
