/* `lanes` holds one double for each of LANES nodes, so that one node's arithmetic is done for
 * several at once. Cython is told that it is a double; the C compiler makes it a vector. */
#pragma once
#include <math.h>

#if !defined(__GNUC__) || defined(ONE_LANE)
#define LANES 1
typedef double lanes;
#else
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#endif

typedef struct { lanes re, im; } Complex;

static const lanes ZERO = {0};

#define splat(x) ((x) - ZERO)
#define square(x) ((x) * (x))
#define cube(x) ((x) * (x) * (x))
#define reciprocal(x) (1.0 / (x))
#define each(pointer) ((double*)(pointer))

static inline lanes root(lanes x) {
    lanes result;
    for (int lane = 0; lane < LANES; lane++) each(&result)[lane] = sqrt(each(&x)[lane]);
    return result;
}

static inline lanes lanewise(double (*function)(double), lanes x) {
    for (int lane = 0; lane < LANES; lane++) each(&x)[lane] = function(each(&x)[lane]);
    return x;
}

static inline lanes raised(lanes x, double exponent) {
    for (int lane = 0; lane < LANES; lane++) each(&x)[lane] = pow(each(&x)[lane], exponent);
    return x;
}

/* x where the condition holds, and 0 elsewhere. */
#if LANES == 1
#define where(condition, x) ((condition) ? (x) : 0.0)
#else
#define where(condition, x) ((lanes)((condition) & (__typeof__(ZERO != ZERO))(x)))
#endif

static inline lanes where_positive(lanes sign, lanes x) { return where(sign > ZERO, x); }
static inline lanes finite_part(lanes x) { return where(x - x == ZERO, x); }
static inline lanes magnitude(lanes x) { return where(x > ZERO, x + x) - x; }

/* weight * x, but 0 wherever the weight is 0, even if x is not finite there. */
static inline lanes weighted(lanes weight, lanes x) { return where(weight != ZERO, weight * x); }

/* 1 in the lanes after the given one, and 0 in the others. */
static inline lanes after(long lane) {
    static const double STEP[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
    return *(const lanes*)(STEP + (lane < 0 ? 8 : 7 - lane));
}

static inline double total(lanes x) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += each(&x)[lane];
    return sum;
}

static inline double largest(lanes x) {
    double most = each(&x)[0];
    for (int lane = 1; lane < LANES; lane++) most = each(&x)[lane] > most ? each(&x)[lane] : most;
    return most;
}

static inline Complex pair(lanes re, lanes im) { Complex z = {re, im}; return z; }
static inline Complex conjugate(Complex z) { return pair(z.re, -z.im); }
static inline Complex plus(Complex a, Complex b) { return pair(a.re + b.re, a.im + b.im); }
static inline Complex minus(Complex a, Complex b) { return pair(a.re - b.re, a.im - b.im); }
static inline Complex scaled(lanes a, Complex z) { return pair(a * z.re, a * z.im); }
static inline lanes squared_modulus(Complex z) { return z.re * z.re + z.im * z.im; }

static inline Complex times(Complex a, Complex b) {
    return pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

static inline Complex plus_times(Complex sum, Complex a, Complex b) {
    return pair(sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re);
}
