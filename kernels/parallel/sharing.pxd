"""Shares tasks among threads."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

cdef enum:
    FEW_VALUES = 16384  # which take less time to move than it takes to call other threads

# Does the tasks from `first` up to `end`.
ctypedef void (*Work)(const void *job, int64_t first, int64_t end) noexcept nogil


cdef inline void share(Work work, const void *job, int64_t tasks, int threads) noexcept nogil:
    """One thread does without OpenMP, which makes a system call even for a team of one."""
    cdef int64_t part, parts = min(tasks, 8 * threads)
    if threads == 1 or tasks < 2:
        work(job, 0, tasks)
        return
    for part in prange(parts, num_threads=threads, schedule="dynamic"):
        work(job, tasks * part // parts, tasks * (part + 1) // parts)


cdef inline int threads_for(
    const int64_t *shape, int64_t count, int64_t stride, int64_t per_point, int threads
) noexcept nogil:
    """One, if blocks whose shapes lie `stride` apart hold few values."""
    cdef int64_t values = 0
    for _ in range(count if threads > 1 else 0):
        values += shape[0] * shape[1] * shape[2] * per_point
        if values > FEW_VALUES:
            return threads
        shape += stride
    return 1
