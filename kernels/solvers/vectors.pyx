"""Updates of flat arrays in one pass, without NumPy's temporaries or BLAS's fused rounding."""


def combine(double[::1] y, double keep, const double[::1] x, double factor):
    """y = keep y + factor x"""
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0]):
            y[i] = keep * y[i] + factor * x[i]
