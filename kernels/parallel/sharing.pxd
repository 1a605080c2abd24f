"""Shares tasks among threads, so that each meets the same boxes in kernel after kernel.

Where cores do not share a cache, data that another has written costs twice as much.
"""

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memset

cdef extern from * nogil:
    """
    static inline int claim(int *flag) {
        return !__atomic_load_n(flag, __ATOMIC_RELAXED)
            && !__atomic_exchange_n(flag, 1, __ATOMIC_RELAXED);
    }
    """
    bint claim(int *flag)

cdef enum:
    FEW_VALUES = 16384  # which take less time to move than it takes to call other threads
    PARTS_PER_THREAD = 64
    MOST_PARTS = 4096

# Does the tasks from `first` up to `end`. No two calls at a time have the same `thread`.
ctypedef void (*Work)(void *job, int64_t first, int64_t end, int thread) noexcept nogil


cdef inline void share(Work work, void *job, int64_t tasks, int threads) noexcept nogil:
    """Two threads start from the ends of a run of tasks, and go on until none is left anywhere.

    One thread does without OpenMP, which makes a system call even for a team of one.
    """
    if threads == 1 or tasks < 2:
        work(job, 0, tasks, 0)
        return
    cdef int is_taken[MOST_PARTS]
    cdef int64_t step, part, parts = min(tasks, PARTS_PER_THREAD * threads, <int64_t> MOST_PARTS)
    cdef int thread
    memset(is_taken, 0, parts * sizeof(int))
    for thread in prange(threads, num_threads=threads, schedule="static"):
        for step in range(parts):
            if thread % 2:
                part = (parts * (thread + 1) // threads + parts - 1 - step) % parts
            else:
                part = (parts * thread // threads + step) % parts
            if claim(&is_taken[part]):
                work(job, tasks * part // parts, tasks * (part + 1) // parts, thread)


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
