"""Linear prediction of the next of a sequence of vectors."""

from qgen._core.algebra.vectors cimport dot


cdef inline void predict(
    double* result, const double* base, const double* earlier, Py_ssize_t size, bint has_trend
) noexcept nogil:
    """Add to `base` what follows three vectors, the latest first. It is the mixture of the last
    two that best gave the latest from the two before it, so a decay or a swing is carried on and
    noise is not. Without a trend it is the latest again."""
    cdef const double* second = earlier + size
    cdef const double* third = second + size
    cdef double first_share = 1, second_share = 0
    cdef double a = dot(second, second, size) * (1 + 1e-10), b = dot(second, third, size)
    cdef double c = dot(third, third, size) * (1 + 1e-10), determinant = a * c - b * b
    cdef double p = dot(earlier, second, size), q = dot(earlier, third, size)
    cdef Py_ssize_t index
    if has_trend and determinant > 0 and abs(c * p - b * q) < 3 * determinant:
        first_share, second_share = (c * p - b * q) / determinant, (a * q - b * p) / determinant
    for index in range(size):
        result[index] = base[index] + first_share * earlier[index] + second_share * second[index]
