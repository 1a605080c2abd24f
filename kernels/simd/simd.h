/* Vectors of doubles, as wide as the instruction set allows, on GCC's and Clang's vector types.
 * Every operation is exactly rounded and works lane by lane, so the width never shows in results.
 */
#ifndef BOXAMR_SIMD_H
#define BOXAMR_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#define X86(name) _mm512_##name##_pd
#elif defined(__AVX2__)
#define LANES 4
#define X86(name) _mm256_##name##_pd
#else
#define LANES 2
#if defined(__SSE2__)
#define X86(name) _mm_##name##_pd
#endif
#endif

#ifdef X86
#include <immintrin.h>
#endif

#define SIMD static inline __attribute__((always_inline, unused))

/* The stages of a pipeline overlap only if all are inlined into its loop. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t vec_bits __attribute__((vector_size(8 * LANES)));

SIMD vec splat(double x) { return x - (vec){0}; }
SIMD double lane(const vec *x, int number) { return ((const double *)x)[number]; }
SIMD void set_lane(vec *x, int number, double value) { ((double *)x)[number] = value; }
SIMD vec vabs(vec x) { return (vec)((vec_bits)x & INT64_MAX); }
SIMD int unlikely(int condition) { return __builtin_expect(condition, 0); }
SIMD void prefetch(const double *address) { __builtin_prefetch(address); }

/* With memcpy instead, GCC moves the values as integers, and through the stack. */
typedef vec loose_vec __attribute__((aligned(8), may_alias));
SIMD vec load(const double *from) { return *(const loose_vec *)from; }
SIMD void store(double *to, vec x) { *(loose_vec *)to = x; }

#if LANES == 8
typedef __mmask8 mask;
SIMD mask greater(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ); }
SIMD vec where(mask m, vec a, vec b) { return _mm512_mask_blend_pd(m, b, a); }
SIMD int lane_bits(mask m) { return m; }
#else
typedef vec_bits mask;
SIMD mask greater(vec a, vec b) { return (mask)(a > b); }
#if LANES == 4
SIMD vec where(mask m, vec a, vec b) { return _mm256_blendv_pd(b, a, (vec)m); }
SIMD int lane_bits(mask m) { return _mm256_movemask_pd((vec)m); }
#else
SIMD vec where(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
SIMD int lane_bits(mask m) { return (m[0] & 1) | (m[1] & 2); }
#endif
#endif

SIMD int all_lanes(mask m) { return lane_bits(m) == (1 << LANES) - 1; }
SIMD mask both(mask a, mask b) { return a & b; }
SIMD mask every_lane(void) { return greater(splat(1), splat(0)); }

#ifdef X86
SIMD vec vmin(vec a, vec b) { return X86(min)(a, b); }
SIMD vec vmax(vec a, vec b) { return X86(max)(a, b); }
SIMD vec vsqrt(vec x) { return X86(sqrt)(x); }
#else
SIMD vec vmin(vec a, vec b) { return where(greater(b, a), a, b); }
SIMD vec vmax(vec a, vec b) { return where(greater(a, b), a, b); }
SIMD vec vsqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
#endif

/* The lower and upper halves of a vector, at separate addresses. */
#if LANES == 8
SIMD vec load_halves(const double *lower, const double *upper) {
    return _mm512_insertf64x4(
        _mm512_castpd256_pd512(_mm256_loadu_pd(lower)), _mm256_loadu_pd(upper), 1);
}
SIMD void store_halves(double *lower, double *upper, vec x) {
    _mm256_storeu_pd(lower, _mm512_castpd512_pd256(x));
    _mm256_storeu_pd(upper, _mm512_extractf64x4_pd(x, 1));
}
#elif LANES == 4
SIMD vec load_halves(const double *lower, const double *upper) {
    return _mm256_insertf128_pd(
        _mm256_castpd128_pd256(_mm_loadu_pd(lower)), _mm_loadu_pd(upper), 1);
}
SIMD void store_halves(double *lower, double *upper, vec x) {
    _mm_storeu_pd(lower, _mm256_castpd256_pd128(x));
    _mm_storeu_pd(upper, _mm256_extractf128_pd(x, 1));
}
#else
SIMD vec load_halves(const double *lower, const double *upper) { return (vec){*lower, *upper}; }
SIMD void store_halves(double *lower, double *upper, vec x) { *lower = x[0]; *upper = x[1]; }
#endif

/* Transposes the lower halves of LANES / 2 vectors, and likewise their upper halves. */
SIMD void transpose_halves(vec *x) {
#if LANES == 8
    const __m512i even = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
    const __m512i odd = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
    vec a = X86(unpacklo)(x[0], x[1]), b = X86(unpackhi)(x[0], x[1]);
    vec c = X86(unpacklo)(x[2], x[3]), d = X86(unpackhi)(x[2], x[3]);
    x[0] = X86(permutex2var)(a, even, c);
    x[1] = X86(permutex2var)(b, even, d);
    x[2] = X86(permutex2var)(a, odd, c);
    x[3] = X86(permutex2var)(b, odd, d);
#elif LANES == 4
    vec a = X86(unpacklo)(x[0], x[1]);
    x[1] = X86(unpackhi)(x[0], x[1]);
    x[0] = a;
#else
    (void)x;
#endif
}

#endif
