"""The point clustering of Berger and Rigoutsos (1991), on runs of points along x."""

from libc.stdint cimport int64_t
from libc.stdlib cimport llabs
from libc.string cimport memset

from bounds cimport Bounds, enclose, meets, volume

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


cdef struct Run:
    int64_t x_first
    int64_t y
    int64_t z
    int64_t x_last


cdef void sort_runs(Table runs, Table spare, int axis) noexcept:
    """By the first index along that axis, a byte at a time. Equal ones keep their order."""
    cdef int64_t starts[257]
    cdef int64_t n, digit, least = runs.data[axis], most = least
    cdef int shift = 0
    for n in range(runs.size):
        least, most = min(least, runs.data[4 * n + axis]), max(most, runs.data[4 * n + axis])
    while shift < 64 and (most - least) >> shift:
        memset(starts, 0, sizeof(starts))
        for n in range(runs.size):
            starts[1 + ((runs.data[4 * n + axis] - least) >> shift & 255)] += 1
        for digit in range(1, 256):
            starts[digit] += starts[digit - 1]
        for n in range(runs.size):
            digit = (runs.data[4 * n + axis] - least) >> shift & 255
            (<Run *> spare.data)[starts[digit]] = (<Run *> runs.data)[n]
            starts[digit] += 1
        runs.data, spare.data = spare.data, runs.data
        shift += 8


def distinct_runs(const int64_t[:, :, ::1] boxes):
    """The points of boxes that may overlap, as the bounds of disjoint runs along x."""
    cdef Table rows = Table(4), spare = Table(4), found = Table(6)
    cdef Bounds *last = NULL
    cdef const Run *run
    cdef Py_ssize_t n
    cdef int64_t y, z
    cdef int axis
    for n in range(boxes.shape[0]):
        for z in range(boxes[n, 0, 2], boxes[n, 1, 2] + 1):
            for y in range(boxes[n, 0, 1], boxes[n, 1, 1] + 1):
                (<Run *> rows.push())[0] = Run(boxes[n, 0, 0], y, z, boxes[n, 1, 0])
                spare.push()
    for axis in range(3 if rows.size else 0):
        sort_runs(rows, spare, axis)
    for n in range(rows.size):
        run = <Run *> rows.data + n
        if n and last.lo[1] == run.y and last.lo[2] == run.z and run.x_first <= last.hi[0] + 1:
            last.hi[0] = max(last.hi[0], run.x_last)
        else:
            last = <Bounds *> found.push()
            last.lo[0], last.hi[0] = run.x_first, run.x_last
            last.lo[1] = last.hi[1] = run.y
            last.lo[2] = last.hi[2] = run.z
    return found.to_array().reshape(-1, 2, 3)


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


cdef void count_points(
    const Bounds *runs, Py_ssize_t count, int axis, int64_t lo, int64_t length, int64_t *signature
) noexcept:
    """In each plane across the axis. The signature has room for one more."""
    cdef int64_t i
    memset(signature, 0, (length + 1) * sizeof(int64_t))
    if axis:
        for i in range(count):
            signature[runs[i].lo[axis] - lo] += runs[i].hi[0] - runs[i].lo[0] + 1
        return
    for i in range(count):
        signature[runs[i].lo[0] - lo] += 1
        signature[runs[i].hi[0] - lo + 1] -= 1
    for i in range(1, length):
        signature[i] += signature[i - 1]


cdef Cut choose_cut(
    const Bounds *runs, Py_ssize_t count, const Bounds *box, Table workspace
) except *:
    """At a hole in a signature, else at its strongest inflection, else across the middle."""
    cdef Cut best = Cut(0, 0, MIDDLE, 0, 0)
    cdef int64_t *signature
    cdef int64_t i, lo, length, below, above
    cdef int axis
    for axis in range(3):
        lo = box.lo[axis]
        length = box.hi[axis] - lo + 1
        prefer(&best, Cut(axis, lo + length // 2, MIDDLE, 0, length // 2))
        if not 2 < length <= LONGEST_SIGNATURE:
            continue
        while workspace.size <= length:
            workspace.push()
        signature = workspace.data
        count_points(runs, count, axis, lo, length, signature)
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


cdef Py_ssize_t split(Table runs, Py_ssize_t first, Cut cut, Table spare) except -1:
    """Of the runs from `first` on, put the parts below the cut last. Gives where those begin."""
    cdef Py_ssize_t n, end = runs.size
    cdef Bounds run
    cdef Bounds *part
    spare.size, runs.size = 0, first
    for n in range(first, end):
        run = (<Bounds *> runs.data)[n]
        if run.lo[cut.axis] < cut.place:
            part = <Bounds *> spare.push()
            part[0] = run
            part.hi[cut.axis] = min(run.hi[cut.axis], cut.place - 1)
        if run.hi[cut.axis] >= cut.place:
            run.lo[cut.axis] = max(run.lo[cut.axis], cut.place)
            (<Bounds *> runs.push())[0] = run
    end = runs.size
    for n in range(spare.size):
        (<Bounds *> runs.push())[0] = (<Bounds *> spare.data)[n]
    return end


cdef struct Part:
    Py_ssize_t first_run  # and all after it, when the part's turn comes
    Py_ssize_t first_obstacle
    Py_ssize_t end_obstacle


cdef Table table_of(const int64_t[:, :, ::1] boxes):
    cdef Table table = Table(6)
    cdef Py_ssize_t n
    for n in range(boxes.shape[0]):
        (<Bounds *> table.push())[0] = (<const Bounds *> &boxes[n, 0, 0])[0]
    return table


def cluster_runs(all_runs, all_obstacles, double efficiency):
    """Cover disjoint runs with boxes of at least that efficiency, which meet no obstacle."""
    cdef Table runs = table_of(all_runs), obstacles = table_of(all_obstacles)
    cdef Table boxes = Table(6), pending = Table(3), spare = Table(6), workspace = Table(1)
    cdef Py_ssize_t n, count
    cdef const Bounds *own
    cdef Bounds box, obstacle
    cdef Part part
    cdef double points
    if runs.size:
        (<Part *> pending.push())[0] = Part(0, 0, obstacles.size)
    while pending.size:
        pending.size -= 1
        part = (<Part *> pending.data)[pending.size]
        own, count = <Bounds *> runs.data + part.first_run, runs.size - part.first_run
        box, points = own[0], 0
        for n in range(count):
            enclose(&box, own[n].lo, own[n].hi)
            points += own[n].hi[0] - own[n].lo[0] + 1
        obstacles.size = part.end_obstacle
        for n in range(part.first_obstacle, part.end_obstacle):
            obstacle = (<Bounds *> obstacles.data)[n]
            if meets(&obstacle, &box):
                (<Bounds *> obstacles.push())[0] = obstacle
        part.first_obstacle, part.end_obstacle = part.end_obstacle, obstacles.size
        if volume(&box) == 1 or (
            part.first_obstacle == part.end_obstacle and points / volume(&box) >= efficiency
        ):
            (<Bounds *> boxes.push())[0] = box
            runs.size = part.first_run
            continue
        (<Part *> pending.push())[0] = part
        part.first_run = split(runs, part.first_run, choose_cut(own, count, &box, workspace), spare)
        (<Part *> pending.push())[0] = part
    return boxes.to_array().reshape(-1, 2, 3)
