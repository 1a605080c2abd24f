"""Asks the processor which vector instructions it has, and the build about its threads."""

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
    #include <omp.h>
    #define HAS_THREADS 1
    #else
    #define HAS_THREADS 0
    #endif
    /* LLVM's library looks after forks itself. GCC's can end its threads since version 9. */
    #if !defined(_OPENMP) || defined(__clang__)
    #define BEFORE_FORK()
    #define IN_CHILD()
    #elif __GNUC__ >= 9
    #define BEFORE_FORK() omp_pause_resource_all(omp_pause_soft)
    #define IN_CHILD()
    #else
    #define BEFORE_FORK()
    #define IN_CHILD() omp_set_max_active_levels(0)
    #endif
    """
    bint HAS_THREADS
    bint HAS_AVX2
    bint HAS_AVX512
    void BEFORE_FORK()
    void IN_CHILD()


def before_fork():
    """End the idle threads, for which a child would wait in vain. They start again on demand."""
    BEFORE_FORK()


def after_fork_in_child():
    """Where the threads could not be ended, do without them."""
    IN_CHILD()


def has_threads():
    """Whether the kernels were built with OpenMP."""
    return HAS_THREADS


def instruction_sets():
    """The usable ones, slowest first."""
    return ["baseline"] + ["avx2"] * bool(HAS_AVX2) + ["avx512"] * bool(HAS_AVX512)
