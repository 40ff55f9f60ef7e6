/* Each of these computes in the precision of its arguments. */
#pragma once
#include <tgmath.h>

#define square(x) ((x) * (x))
#define cube(x) ((x) * (x) * (x))
#define reciprocal(x) (1.0 / (x))
#define power(x, p) (sizeof(x) == sizeof(double) ? whole_power(x, p) : pow(x, p))

/* Exponents are mostly small whole numbers, for which multiplying is far quicker than pow. */
static inline double whole_power(double base, double exponent) {
    if (!(exponent >= 0 && exponent <= 64 && exponent == (int)exponent))
        return pow(base, exponent);
    double result = 1;
    for (int bits = (int)exponent; bits; bits >>= 1, base *= base)
        if (bits & 1) result *= base;
    return result;
}
