"""Two doubles in one register, which every instruction set has. Cython is told that it is one."""

cdef extern from * nogil:
    """
    #include <stdint.h>
    #include <string.h>
    #ifdef __SSE2__
    #include <emmintrin.h>
    #endif

    /* Constant extents unroll a loop only where its function is inlined. */
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #define PAIRS static inline __attribute__((always_inline, unused))

    typedef double pair __attribute__((vector_size(16)));
    typedef int64_t pair_bits __attribute__((vector_size(16)));

    PAIRS pair twice(double x) { return (pair){x, x}; }
    PAIRS pair pabs(pair x) { return (pair)((pair_bits)x & INT64_MAX); }
    PAIRS pair load_pair(const double *from) { pair x; memcpy(&x, from, sizeof x); return x; }
    PAIRS void store_pair(double *to, pair x) { memcpy(to, &x, sizeof x); }
    PAIRS void store_first(double *to, pair x) { *to = x[0]; }
    PAIRS void store_second(double *to, pair x) { *to = x[1]; }
    PAIRS pair load_apart(const double *a, const double *b) { return (pair){*a, *b}; }
    PAIRS void store_apart(double *a, double *b, pair x, pair y) {
        store_pair(a, (pair){x[0], y[0]});
        store_pair(b, (pair){x[1], y[1]});
    }
    #ifdef __SSE2__
    PAIRS pair_bits above(pair a, pair b) { return (pair_bits)_mm_cmpgt_pd(a, b); }
    PAIRS int any_above(pair a, pair b) { return _mm_movemask_pd(_mm_cmpgt_pd(a, b)); }
    #else
    PAIRS pair_bits above(pair a, pair b) { return (pair_bits)(a > b); }
    PAIRS int any_above(pair a, pair b) { return a[0] > b[0] || a[1] > b[1]; }
    #endif
    PAIRS pair where_above(pair a, pair b, pair x, pair y) {
        return (pair)((above(a, b) & (pair_bits)x) | (~above(a, b) & (pair_bits)y));
    }
    #ifdef __SSE2__
    PAIRS pair pmin(pair a, pair b) { return _mm_min_pd(a, b); }
    PAIRS pair pmax(pair a, pair b) { return _mm_max_pd(a, b); }
    #else
    PAIRS pair pmin(pair a, pair b) { return where_above(b, a, a, b); }
    PAIRS pair pmax(pair a, pair b) { return where_above(a, b, a, b); }
    #endif
    PAIRS pair copysign_if_alike(pair size, pair a, pair b) {
        pair_bits differ = above(a, twice(0)) ^ above(b, twice(0));
        return (pair)(~differ & ((pair_bits)size | ((pair_bits)a & INT64_MIN)));
    }
    """
    ctypedef double pair

    pair twice(double x)
    pair pabs(pair x)
    pair pmin(pair a, pair b)
    pair pmax(pair a, pair b)
    bint any_above(pair a, pair b)
    pair where_above(pair a, pair b, pair x, pair y)
    # The size with the sign of a, if both or neither of a and b are positive. Else 0.
    pair copysign_if_alike(pair size, pair a, pair b)

    pair load_pair(const double *origin)
    void store_pair(double *to, pair x)
    void store_first(double *to, pair x)
    void store_second(double *to, pair x)
    pair load_apart(const double *a, const double *b)
    # The first halves of x and y go to a, and the second to b.
    void store_apart(double *a, double *b, pair x, pair y)
