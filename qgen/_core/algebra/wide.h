/* Reals with a double's digits and a far wider range, for formulas that overflow on the way to a
   modest value. A long double has that range on some machines only. */
#pragma once
#include <math.h>

typedef struct { double mantissa; int exponent; } wide;

/* They are seldom run and often called, so inlining them would only lengthen a build. */
#define WIDE static __attribute__((noinline, unused))
#define WIDEST_EXPONENT 1000000000
#define LOG_2 0.6931471805599453

WIDE wide wide_scaled(double x, double exponent) {
    int own = 0;
    if (x == 0 || !isfinite(x)) return (wide){x, 0};
    x = frexp(x, &own);
    if (!(fabs(exponent + own) <= WIDEST_EXPONENT)) return (wide){x * exp2(exponent), 0};
    return (wide){x, (int)exponent + own};
}

WIDE wide widen(double x) { return wide_scaled(x, 0); }
WIDE double narrow(wide a) { return ldexp(a.mantissa, a.exponent); }
static inline int is_ordinary(wide a) { return -1000 < a.exponent && a.exponent < 1000; }

WIDE wide wide_negate(wide a) { return (wide){-a.mantissa, a.exponent}; }
WIDE wide wide_fabs(wide a) { return (wide){fabs(a.mantissa), a.exponent}; }
WIDE wide wide_reciprocal(wide a) { return wide_scaled(1 / a.mantissa, -a.exponent); }

WIDE wide wide_multiply(wide a, wide b) {
    return wide_scaled(a.mantissa * b.mantissa, (double)a.exponent + b.exponent);
}

static inline int common_exponent(wide a, wide b) {
    return b.mantissa == 0 || (a.mantissa != 0 && a.exponent > b.exponent) ? a.exponent : b.exponent;
}

WIDE wide wide_add(wide a, wide b) {
    int e = common_exponent(a, b);
    return wide_scaled(ldexp(a.mantissa, a.exponent - e) + ldexp(b.mantissa, b.exponent - e), e);
}

/* A number with the sign of a - b. */
WIDE double wide_compare(wide a, wide b) {
    if (a.mantissa == b.mantissa && a.exponent == b.exponent) return 0;
    return wide_add(a, wide_negate(b)).mantissa;
}

WIDE wide wide_atan2(wide a, wide b) {
    int e = common_exponent(a, b);
    return widen(atan2(ldexp(a.mantissa, a.exponent - e), ldexp(b.mantissa, b.exponent - e)));
}

WIDE wide wide_sqrt(wide a) {
    int odd = a.exponent & 1;
    return wide_scaled(sqrt(ldexp(a.mantissa, odd)), (a.exponent - odd) / 2);
}

WIDE wide wide_exp(wide a) {
    double x = narrow(a), twos = rint(x / LOG_2);
    if (!(fabs(twos) < WIDEST_EXPONENT)) return widen(exp(x));
    return wide_scaled(exp(fma(-twos, LOG_2, x) - twos * 2.3190468138462996e-17), twos);
}

WIDE wide wide_log(wide a) {
    return widen(is_ordinary(a) ? log(narrow(a)) : log(a.mantissa) + a.exponent * LOG_2);
}

WIDE wide wide_power(wide a, wide exponent) {
    double p = narrow(exponent), plain = pow(narrow(a), p);
    if (a.mantissa == 0 || !isfinite(a.mantissa) || (is_ordinary(a) && isnormal(plain)))
        return widen(plain);
    wide size = wide_exp(wide_multiply(exponent, wide_log(wide_fabs(a))));
    return wide_multiply(widen(pow(copysign(1, a.mantissa), p)), size);
}

/* An odd function of slope 1 leaves a tiny number as it is. */
#define ODD(f) WIDE wide wide_##f(wide a) { return a.exponent < -60 ? a : widen(f(narrow(a))); }
ODD(sin) ODD(tan) ODD(asin) ODD(atan) ODD(tanh) ODD(atanh)
WIDE wide wide_cos(wide a) { return widen(cos(narrow(a))); }
WIDE wide wide_acos(wide a) { return widen(acos(narrow(a))); }

WIDE wide wide_cosh(wide a) {
    if (fabs(narrow(a)) < 700) return widen(cosh(narrow(a)));
    return wide_multiply(widen(0.5), wide_exp(wide_fabs(a)));
}

WIDE wide wide_sinh(wide a) {
    if (fabs(narrow(a)) < 700) return a.exponent < -60 ? a : widen(sinh(narrow(a)));
    return wide_multiply(widen(copysign(1, a.mantissa)), wide_cosh(a));
}

WIDE wide wide_acosh(wide a) {
    return a.exponent < 60 ? widen(acosh(narrow(a))) : wide_log(wide_add(a, a));
}

WIDE wide wide_asinh(wide a) {
    if (a.exponent < 60) return a.exponent < -60 ? a : widen(asinh(narrow(a)));
    return widen(copysign(narrow(wide_acosh(wide_fabs(a))), a.mantissa));
}

WIDE wide wide_erf(wide a) {
    return a.exponent < -60 ? wide_multiply(widen(1.1283791670955126), a) : widen(erf(narrow(a)));
}

/* Where a double would underflow, by the asymptotic series. */
WIDE wide wide_erfc(wide a) {
    double x = narrow(a), sum = 1;
    if (!(x > 26)) return widen(erfc(x));
    for (int k = 13; k > 0; k -= 2) sum = 1 - sum * k / (2 * x * x);
    return wide_multiply(widen(sum / (x * 1.772453850905516)), wide_exp(widen(-x * x)));
}
