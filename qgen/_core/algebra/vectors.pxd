"""Real vectors."""

from libc.math cimport fabs


cdef inline double dot3(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double sums[4]
    cdef Py_ssize_t index, part
    sums[:] = [0, 0, 0, 0]
    for index in range(size // 4):
        for part in range(4):
            sums[part] += a[4 * index + part] * b[4 * index + part]
    for index in range(size - size % 4, size):
        sums[0] += a[index] * b[index]
    return sums[0] + sums[1] + sums[2] + sums[3]


cdef inline double longest(const double* vector, Py_ssize_t size) noexcept nogil:
    cdef double most = 0
    cdef Py_ssize_t index
    for index in range(size):
        most = max(most, fabs(vector[index]))
    return most


cdef inline Py_ssize_t padded(Py_ssize_t count, Py_ssize_t multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef inline void add_scaled(
    double* target, double factor, const double* vector, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(size):
        target[index] += factor * vector[index]


cdef inline double next_random(unsigned long long* state) noexcept nogil:
    """From -1 to 1, by Knuth's linear congruence."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return (state[0] >> 40) / 8388608.0 - 1
