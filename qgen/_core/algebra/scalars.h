/* What derived formulas call, beside the C library. */
#pragma once
#include <math.h>

#define square(x) ((x) * (x))
#define cube(x) ((x) * (x) * (x))
#define reciprocal(x) (1.0 / (x))

/* Exponents are mostly small whole numbers, for which multiplying is far quicker than pow. */
static inline double power(double base, double exponent) {
    if (!(exponent >= 0 && exponent <= 64 && exponent == (int)exponent))
        return pow(base, exponent);
    double result = 1;
    for (int bits = (int)exponent; bits; bits >>= 1, base *= base)
        if (bits & 1) result *= base;
    return result;
}
