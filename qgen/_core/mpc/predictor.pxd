"""Linear prediction of the next of a sequence of vectors."""

from libc.math cimport fabs
from libc.string cimport memcpy

from qgen._core.algebra.vectors cimport add_scaled, dot

cdef enum:
    ORDER = 3


cdef inline bint fit(double* shares, const double* earlier, Py_ssize_t size) noexcept nogil:
    """The mixture of the older vectors that is nearest to the latest. False if it is wild."""
    cdef double gram[ORDER][ORDER]
    cdef double factor
    cdef Py_ssize_t r, s, k
    for r in range(ORDER):
        shares[r] = dot(earlier + (r + 1) * size, earlier, size)
        for s in range(r, ORDER):
            gram[r][s] = dot(earlier + (r + 1) * size, earlier + (s + 1) * size, size)
        gram[r][r] *= 1 + 1e-12
        for k in range(r):
            factor = gram[k][r] / gram[k][k]
            shares[r] -= factor * shares[k]
            for s in range(r, ORDER):
                gram[r][s] -= factor * gram[k][s]
    for r in range(ORDER - 1, -1, -1):
        for s in range(r + 1, ORDER):
            shares[r] -= gram[r][s] * shares[s]
        shares[r] /= gram[r][r]
    return fabs(shares[0]) < ORDER + 1 and fabs(shares[ORDER - 1]) < 2


cdef inline void predict(
    double* result, const double* base, const double* earlier, Py_ssize_t size, bint has_trend
) noexcept nogil:
    """Add to `base` what follows ORDER + 1 vectors, the latest first, by the rule that best gave
    the latest. So a decay or a swing is carried on, and noise is not. Without a trend it is the
    latest again."""
    cdef double shares[ORDER]
    cdef Py_ssize_t age
    memcpy(result, base, size * sizeof(double))
    if has_trend and fit(shares, earlier, size):
        for age in range(ORDER):
            add_scaled(result, shares[age], earlier + age * size, size)
    else:
        add_scaled(result, 1, earlier, size)
