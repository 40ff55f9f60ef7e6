"""N by N complex matrices, one in each lane. A result never shares memory with an operand."""

from libc.string cimport memset

from qgen._core.algebra.lanes cimport (
    ZERO, Complex, conjugate, lanes, pair, plus_times, reciprocal, scaled, splat, squared_modulus,
    times,
)
from qgen._core.algebra.levels cimport N

ctypedef struct Matrix:
    Complex at[N][N]


cdef inline void multiply(
    Matrix* result, bint keep, double scale, const Matrix* left, const Matrix* right
) noexcept nogil:
    """result = scale left right, added to what it held if `keep`."""
    cdef Complex row[N]
    cdef Complex factor
    cdef Py_ssize_t r, s, k
    for r in range(N):
        for s in range(N):
            row[s] = result.at[r][s] if keep else pair(ZERO, ZERO)
        for k in range(N):
            factor = scaled(splat(scale), left.at[r][k])
            for s in range(N):
                row[s] = plus_times(row[s], factor, right.at[k][s])
        for s in range(N):
            result.at[r][s] = row[s]


cdef inline void add_matrix(
    Matrix* result, bint keep, double scale, const Matrix* term
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(2 * N * N):
        (<lanes*> result)[index] = (
            ((<lanes*> result)[index] if keep else ZERO) + scale * (<const lanes*> term)[index]
        )


cdef inline void add_identity(Matrix* result, double scale) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(N):
        result.at[r][r].re += scale


cdef inline void set_identity(Matrix* result) noexcept nogil:
    memset(result, 0, sizeof(Matrix))
    add_identity(result, 1)


cdef inline void broadcast(Matrix* result, const double* entries) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(2 * N * N):
        (<lanes*> result)[index] = splat(entries[index])


cdef inline void adjoint(Matrix* result, const Matrix* matrix) noexcept nogil:
    cdef Py_ssize_t r, s
    for r in range(N):
        for s in range(N):
            result.at[r][s] = conjugate(matrix.at[s][r])


cdef inline lanes real_trace(const Matrix* left, const Matrix* right) noexcept nogil:
    """Re tr(left right)."""
    cdef lanes of_reals = ZERO, of_imaginaries = ZERO
    cdef Py_ssize_t r, s
    for r in range(N):
        for s in range(N):
            of_reals += left.at[r][s].re * right.at[s][r].re
            of_imaginaries += left.at[r][s].im * right.at[s][r].im
    return of_reals - of_imaginaries


cdef inline void invert(Matrix* matrix) noexcept nogil:
    """Gauss-Jordan in place. The Hermitian part is the identity, so no pivot is small."""
    cdef Complex factor
    cdef Py_ssize_t r, s, k
    for k in range(N):
        factor = scaled(reciprocal(squared_modulus(matrix.at[k][k])), conjugate(matrix.at[k][k]))
        matrix.at[k][k] = pair(splat(1), ZERO)
        for s in range(N):
            matrix.at[k][s] = times(factor, matrix.at[k][s])
        for r in range(N):
            if r != k:
                factor = scaled(splat(-1), matrix.at[r][k])
                matrix.at[r][k] = pair(ZERO, ZERO)
                for s in range(N):
                    matrix.at[r][s] = plus_times(matrix.at[r][s], factor, matrix.at[k][s])


cdef inline Complex row_times_column(const Complex* row, const Complex* column) noexcept nogil:
    cdef Complex sum = times(row[0], column[0])
    cdef Py_ssize_t r
    for r in range(1, N):
        sum = plus_times(sum, row[r], column[r])
    return sum


cdef inline void apply(Complex* result, const Matrix* matrix, const Complex* vector) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(N):
        result[r] = row_times_column(matrix.at[r], vector)
