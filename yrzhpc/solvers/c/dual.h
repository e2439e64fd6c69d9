/* Complex numbers that carry their derivative, one at a time and in vectors. */
#include <float.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <tgmath.h>

#if defined(SINGLE)
typedef float real;
typedef int32_t bits;
#define EPSILON FLT_EPSILON
#else
typedef double real;
typedef int64_t bits;
#define EPSILON DBL_EPSILON
#endif

#if defined(__AVX512F__)
enum { LANES = 64 / sizeof(real) };
#elif defined(__AVX2__)
enum { LANES = 32 / sizeof(real) };
#else
enum { LANES = 16 / sizeof(real) };
#endif

/* In smaller fronts, looking for negligible products costs more than it saves. */
enum { LARGE_FRONT = 64 };

#define INLINE static inline __attribute__((always_inline))

typedef real lanes __attribute__((vector_size(sizeof(real) * LANES), may_alias));
typedef bits mask __attribute__((vector_size(sizeof(real) * LANES)));
typedef struct { lanes re, im, d_re, d_im; } strip;
typedef struct { real re, im, d_re, d_im; } dual;

/* The sums from which the caller judges the rounding error. */
typedef struct { double value, derivative; } growth;

INLINE strip *aligned(char *memory) { return (strip *)(((uintptr_t)memory + 63) & ~(uintptr_t)63); }
