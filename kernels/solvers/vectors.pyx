"""Updates of flat arrays in one pass, without NumPy's temporaries or BLAS's fused rounding."""

from cython.parallel cimport prange

from rows cimport LEAST_COST


cdef inline int team_for(Py_ssize_t points, int threads) noexcept nogil:
    return threads if points >= LEAST_COST else 1


def fill(double[::1] y, double value, int threads):
    """Fresh memory costs the most when it is first written, and threads share that too."""
    cdef Py_ssize_t i
    threads = team_for(y.shape[0], threads)
    for i in prange(y.shape[0], num_threads=threads, schedule="static", nogil=True):
        y[i] = value


def combine(double[::1] y, double keep, const double[::1] x, double factor, int threads):
    """y = keep y + factor x"""
    cdef Py_ssize_t i
    threads = team_for(y.shape[0], threads)
    for i in prange(y.shape[0], num_threads=threads, schedule="static", nogil=True):
        y[i] = keep * y[i] + factor * x[i]


def blend(double[::1] y, const double[::1] x, double share, int threads):
    """y = x + share (y - x)"""
    cdef Py_ssize_t i
    for i in prange(y.shape[0], num_threads=threads, schedule="static", nogil=True):
        y[i] = x[i] + share * (y[i] - x[i])
