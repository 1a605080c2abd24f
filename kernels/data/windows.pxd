"""How a table row points into a buffer of fabs, whatever the number of components."""

from libc.stdint cimport int64_t

cdef extern from * nogil:
    void prefetch "__builtin_prefetch" (const double *address)


cdef struct Window:
    int64_t start  # points in the buffer before this fab
    int64_t corner  # points in the fab before the window's low corner
    int64_t row  # strides along y, z and the components
    int64_t plane
    int64_t component


cdef struct Region:
    Window window
    int64_t n[3]
    int64_t lo[3]


cdef struct Transfer:
    Window target
    Window source
    int64_t n[3]
    int64_t kind


cdef inline int64_t offset(
    const Window *window, int64_t components, int64_t component, int64_t j, int64_t k
) noexcept nogil:
    """Where row (j, k) of one component of the window begins."""
    return (
        window.start * components + component * window.component
        + window.corner + j * window.row + k * window.plane
    )
