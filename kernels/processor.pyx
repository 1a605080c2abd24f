"""Asks the processor which vector instructions it has, and the build whether it has threads."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define HAS_AVX2 __builtin_cpu_supports("avx2")
    #define HAS_AVX512 (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") \
        && __builtin_cpu_supports("avx512vl"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    #ifdef _OPENMP
    #define HAS_THREADS 1
    #else
    #define HAS_THREADS 0
    #endif
    """
    bint HAS_THREADS
    bint HAS_AVX2
    bint HAS_AVX512


def has_threads():
    """Whether the kernels were built with OpenMP."""
    return HAS_THREADS


def instruction_sets():
    """The usable ones, slowest first."""
    return ["baseline"] + ["avx2"] * bool(HAS_AVX2) + ["avx512"] * bool(HAS_AVX512)
