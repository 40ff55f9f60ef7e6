"""All that a derived formula may call, for reals that do not overflow."""

cdef extern from "qgen/_core/algebra/wide.h" nogil:
    ctypedef struct wide:
        pass

    wide widen(double)
    double narrow(wide)
    double wide_compare(wide, wide)
    wide wide_add(wide, wide)
    wide wide_multiply(wide, wide)
    wide wide_power(wide, wide)
    wide wide_atan2(wide, wide)
    wide wide_negate(wide)
    wide wide_reciprocal(wide)
    wide wide_fabs(wide)
    wide wide_exp(wide)
    wide wide_log(wide)
    wide wide_sqrt(wide)
    wide wide_sin(wide)
    wide wide_cos(wide)
    wide wide_tan(wide)
    wide wide_asin(wide)
    wide wide_acos(wide)
    wide wide_atan(wide)
    wide wide_sinh(wide)
    wide wide_cosh(wide)
    wide wide_tanh(wide)
    wide wide_asinh(wide)
    wide wide_acosh(wide)
    wide wide_atanh(wide)
    wide wide_erf(wide)
    wide wide_erfc(wide)
