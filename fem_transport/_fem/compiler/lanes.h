/* A `lanes` value holds one number for each of several cells, so that the code that FFCx wrote
   for one cell runs on all of them at once. GCC and Clang do arithmetic on such types. */

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

/* With -DLANES=2, 4 or 8 among its flags, any processor sums in the order of another. */
#ifndef LANES
#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#endif

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t lane_bits __attribute__((vector_size(8 * LANES)));
typedef int32_t lane_ints __attribute__((vector_size(4 * LANES)));

#ifdef __has_builtin
#define HAS_BUILTIN(name) __has_builtin(name)
#else
#define HAS_BUILTIN(name) 0
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 128")
#define EACH(i, count) UNROLLED for (int i = 0; i < (count); i++)
/* Adding to this spreads a plain number over the lanes. */
#define ZERO ((lanes){0})

INLINE lanes choose(lane_bits condition, lanes yes, lanes no) {
  return (lanes)((condition & (lane_bits)yes) | (~condition & (lane_bits)no));
}

#if defined __AVX512F__ && LANES == 8
#include <immintrin.h>
#define lanes_min _mm512_min_pd
#define lanes_max _mm512_max_pd
#define lanes_floor _mm512_floor_pd
#elif defined __AVX__ && LANES == 4
/* GCC and Clang share these. Reading immintrin.h would double the time to compile a kernel. */
#define lanes_min __builtin_ia32_minpd256
#define lanes_max __builtin_ia32_maxpd256
#define lanes_floor(x) __builtin_ia32_roundpd256(x, 9)
#else
INLINE lanes lanes_min(lanes a, lanes b) { return choose(a < b, a, b); }
INLINE lanes lanes_max(lanes a, lanes b) { return choose(a > b, a, b); }
INLINE lanes lanes_floor(lanes x) {
  lanes whole = __builtin_convertvector(__builtin_convertvector(x, lane_ints), lanes);
  return choose(whole > x, whole - 1, whole);
}
#endif

INLINE lanes lanes_fabs(lanes x) { return (lanes)((lane_bits)x & INT64_MAX); }

INLINE lanes lanes_sqrt(lanes x) {
#if defined __AVX512F__ && LANES == 8
  return _mm512_sqrt_pd(x);
#elif HAS_BUILTIN(__builtin_elementwise_sqrt)
  return __builtin_elementwise_sqrt(x); /* Clang 22 has dropped the builtin below for this one. */
#elif defined __AVX__ && LANES == 4
  return __builtin_ia32_sqrtpd256(x);
#else
  EACH(l, LANES) x[l] = sqrt(x[l]);
  return x;
#endif
}

/* size < limit, and false for NaN although the compiler assumes that there is none. */
INLINE lane_bits is_below(lanes size, double limit) {
  return (lane_bits)size < (lane_bits)(ZERO + limit);
}

INLINE lanes lanes_pow(lanes x, double power) {
  if (power == 2) return x * x;
  EACH(l, LANES) x[l] = pow(x[l], power);
  return x;
}

/* log x to rounding. For x <= 1e-12 it is -1e200, which makes a folded cell's energy unmistakable
   while every number stays finite. The margin keeps J > 0 however others round it. */
INLINE lanes lanes_log(lanes x) {
  /* x = 2^e m with m in [1/sqrt 2, sqrt 2), and log m = 2 atanh((m - 1) / (m + 1)). */
  lane_bits e = ((lane_bits)x - (lane_bits)(ZERO + 0.70710678118654752)) >> 52;
  lanes m = (lanes)((lane_bits)x - (e << 52));
  lanes s = (m - 1) / (m + 1), series = ZERO;
  EACH(k, 10) series = series * (s * s) + 2.0 / (19 - 2 * k);
  lanes exponent = __builtin_convertvector(__builtin_convertvector(e, lane_ints), lanes);
  return choose(x > 1e-12, 0.69314718055994531 * exponent + s * series, ZERO - 1e200);
}

/* What a retyped kernel calls. Its arguments may be plain numbers. */
#define LANES_fabs(x) lanes_fabs(ZERO + (x))
#define LANES_fmax(a, b) lanes_max(ZERO + (a), ZERO + (b))
#define LANES_fmin(a, b) lanes_min(ZERO + (a), ZERO + (b))
#define LANES_sqrt(x) lanes_sqrt(ZERO + (x))
#define LANES_log(x) lanes_log(ZERO + (x))
#define LANES_pow(x, power) lanes_pow(ZERO + (x), power)

/* What a plain kernel calls. The size of NaN is the largest number, so that a form can test for
   it although the compiler assumes that there is none. */
INLINE double PLAIN_log(double x) { return x > 1e-12 ? log(x) : -1e200; }
INLINE double PLAIN_fabs(double x) {
  union { double value; int64_t bits; } size = {x}, most = {1e308};
  size.bits &= INT64_MAX;
  return size.bits < most.bits ? size.value : most.value;
}
