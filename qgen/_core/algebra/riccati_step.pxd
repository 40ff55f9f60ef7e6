"""The step that both of Riccati's recursions share."""

from libc.string cimport memset

from qgen._core.algebra.dense cimport Block, corner, eliminate_rows, subtract_product


cdef inline bint eliminate_controls(
    Block panel, Block factor, double* inverses, Block future,
    Py_ssize_t rows, Py_ssize_t x0, Py_ssize_t states, Py_ssize_t m,
) noexcept nogil:
    """Factorise the panel's rows, and leave their Schur complement in `future`.

    From column `x0` on, the panel couples them to the states and the m earlier controls.
    Returns false at a pivot that is not positive.
    """
    cdef Py_ssize_t a
    if not eliminate_rows(panel, factor, inverses, rows, x0 + states + m, True):
        return False
    for a in range(states):
        memset(future.entries + a * future.stride + states, 0, m * sizeof(double))
    memset(future.entries + states * future.stride, 0, (m + 4) * future.stride * sizeof(double))
    subtract_product(
        future, corner(factor, 0, x0), corner(panel, 0, x0), states + m, states + m, rows, False
    )
    return True
