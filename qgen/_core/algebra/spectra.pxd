"""Eigenvalues and eigenkets of a small Hermitian matrix, by Jacobi's rotations."""

from libc.math cimport atan2, cos, sin, sqrt

from qgen._core.algebra.kets cimport amplitude, length

cdef enum:
    MOST_SWEEPS = 30  # they converge quadratically, so ten are plenty for a finite matrix


cdef inline void mix(
    amplitude* first, amplitude* second, Py_ssize_t stride, double cosine, amplitude sine,
    Py_ssize_t size,
) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(size):
        first[r * stride], second[r * stride] = (
            cosine * first[r * stride] + sine.conjugate() * second[r * stride],
            cosine * second[r * stride] - sine * first[r * stride],
        )


cdef inline void diagonalise(amplitude* matrix, amplitude* kets, Py_ssize_t size) noexcept nogil:
    """Leaves the eigenvalues on the matrix's diagonal, and the eigenkets in the columns of kets."""
    cdef double negligible = 1e-17 * length(matrix, size * size), coupling, angle
    cdef amplitude entry, sine
    cdef bint has_turned
    cdef Py_ssize_t a, b, _
    for a in range(size * size):
        kets[a] = a % (size + 1) == 0
    for _ in range(MOST_SWEEPS):
        has_turned = False
        for a in range(size):
            for b in range(a + 1, size):
                entry = matrix[a * size + b]
                coupling = sqrt(entry.real * entry.real + entry.imag * entry.imag)
                if not coupling > negligible:
                    continue
                angle = (matrix[a * (size + 1)] - matrix[b * (size + 1)]).real
                angle = (atan2(2 * coupling, angle) if angle >= 0 else -atan2(2 * coupling, -angle))
                sine, has_turned = entry * (sin(angle / 2) / coupling), True
                mix(matrix + a, matrix + b, size, cos(angle / 2), sine, size)
                mix(matrix + a * size, matrix + b * size, 1, cos(angle / 2), sine.conjugate(), size)
                mix(kets + a, kets + b, size, cos(angle / 2), sine, size)
                matrix[a * size + b] = matrix[b * size + a] = 0
        if not has_turned:
            return
