"""Updates of flat arrays in one pass, without NumPy's temporaries or BLAS's fused rounding."""

from cython.parallel cimport prange


def combine(double[::1] y, double keep, const double[::1] x, double factor):
    """y = keep y + factor x"""
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0]):
            y[i] = keep * y[i] + factor * x[i]


def blend(double[::1] y, const double[::1] x, double share, int threads):
    """y = x + share (y - x)"""
    cdef Py_ssize_t i
    for i in prange(y.shape[0], num_threads=threads, schedule="static", nogil=True):
        y[i] = x[i] + share * (y[i] - x[i])
