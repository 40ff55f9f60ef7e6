"""The layout of a potential's jet: the value, the gradient, and the Hessian's upper rows."""

from qgen._core.interface cimport Term


cdef inline Py_ssize_t jet_entries(const Term* term) noexcept nogil:
    return (term.observable_count + 1) * (term.observable_count + 2) // 2


cdef inline Py_ssize_t second_entry(Py_ssize_t count, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """Of the derivative by two of `count` observables."""
    cdef Py_ssize_t low = min(a, b)
    return 1 + count + low * (2 * count - low - 1) // 2 + max(a, b)
