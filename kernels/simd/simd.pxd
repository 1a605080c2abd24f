"""simd.h for Cython, which is told that a vector is a double so that arithmetic reads as usual."""

cdef extern from "simd.h" nogil:
    enum:
        LANES

    ctypedef double vec
    ctypedef struct mask:
        pass

    vec splat(double x)
    double lane(const vec *x, int number)
    void set_lane(vec *x, int number, double value)
    vec vabs(vec x)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vsqrt(vec x)

    mask greater(vec a, vec b)
    mask both(mask a, mask b)
    mask every_lane()
    int lane_bits(mask m)
    bint all_lanes(mask m)
    vec where(mask m, vec a, vec b)

    vec load(const double *origin)
    void store(double *to, vec x)
    vec load_halves(const double *lower, const double *upper)
    void store_halves(double *lower, double *upper, vec x)
    void transpose_halves(vec *x)
    int unlikely(int condition)
    void prefetch(const double *address)
