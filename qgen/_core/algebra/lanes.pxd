"""Arithmetic on several nodes at once."""

cdef extern from "qgen/_core/algebra/lanes.h" nogil:
    enum: LANES
    ctypedef double lanes
    ctypedef struct Complex:
        lanes re
        lanes im
    const lanes ZERO
    lanes splat(double x)
    lanes square(lanes x)
    lanes cube(lanes x)
    lanes reciprocal(lanes x)
    lanes root(lanes x)
    lanes raised(lanes x, double exponent)
    lanes lanewise(double (*function)(double) noexcept nogil, lanes x)
    lanes where_positive(lanes sign, lanes x)
    lanes finite_part(lanes x)
    lanes magnitude(lanes x)
    lanes weighted(lanes weight, lanes x)
    lanes after(Py_ssize_t lane)
    double* each(const void* pointer)
    double total(lanes x)
    double largest(lanes x)
    Complex pair(lanes re, lanes im)
    Complex conjugate(Complex z)
    Complex plus(Complex a, Complex b)
    Complex minus(Complex a, Complex b)
    Complex scaled(lanes a, Complex z)
    Complex times(Complex a, Complex b)
    Complex plus_times(Complex sum, Complex a, Complex b)
    lanes squared_modulus(Complex z)


cdef inline Complex inner(const Complex* bra, const Complex* ket, Py_ssize_t size) noexcept nogil:
    cdef Complex sum = times(conjugate(bra[0]), ket[0])
    cdef Py_ssize_t r
    for r in range(1, size):
        sum = plus_times(sum, conjugate(bra[r]), ket[r])
    return sum


cdef inline lanes squared_norm(const Complex* ket, Py_ssize_t size) noexcept nogil:
    cdef lanes sum = squared_modulus(ket[0])
    cdef Py_ssize_t r
    for r in range(1, size):
        sum += squared_modulus(ket[r])
    return sum


cdef inline lanes real_product(const void* left, const void* right, Py_ssize_t size) noexcept nogil:
    """Of two vectors of `size` real entries."""
    cdef lanes sum = (<const lanes*> left)[0] * (<const lanes*> right)[0]
    cdef Py_ssize_t r
    for r in range(1, size):
        sum += (<const lanes*> left)[r] * (<const lanes*> right)[r]
    return sum


cdef inline void set_lane(
    void* target, Py_ssize_t lane, const double* source, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        each(target)[index * LANES + lane] = source[index]


cdef inline void get_lane(
    double* target, const void* source, Py_ssize_t lane, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        target[index] = each(source)[index * LANES + lane]
