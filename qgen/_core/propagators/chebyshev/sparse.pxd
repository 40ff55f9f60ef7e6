"""A sparse matrix times a group of kets, one in each lane."""

from qgen._core.algebra.lanes cimport ZERO, Complex, lanes, pair

# By compressed rows. Each value is a pair of doubles.
ctypedef struct Sparse:
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    double* values


cdef inline Complex row_product(Sparse matrix, Py_ssize_t row, const Complex* kets) noexcept nogil:
    """In four sums, so that no multiply-add waits for the one before."""
    cdef lanes re_re = ZERO, im_im = ZERO, re_im = ZERO, im_re = ZERO
    cdef const Complex* entry
    cdef Py_ssize_t index
    for index in range(matrix.starts[row], matrix.starts[row + 1]):
        entry = kets + matrix.columns[index]
        re_re += matrix.values[2 * index] * entry.re
        re_im += matrix.values[2 * index] * entry.im
        im_re += matrix.values[2 * index + 1] * entry.re
        im_im += matrix.values[2 * index + 1] * entry.im
    return pair(re_re - im_im, re_im + im_re)


cdef inline void add_product(
    Complex* target, lanes weight, Sparse matrix, const Complex* kets, Py_ssize_t levels
) noexcept nogil:
    cdef Complex product
    cdef Py_ssize_t row
    for row in range(levels):
        product = row_product(matrix, row, kets)
        target[row].re += weight * product.re
        target[row].im += weight * product.im
