"""A symmetric matrix by the unknowns: block tridiagonal in the controls, with a dense border for
the static unknowns, and a term of rank two for each frequency at which the spectrum is limited."""

from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.ocp.problem cimport ControlProblem

ctypedef struct Banded:
    Py_ssize_t controls
    Py_ssize_t played  # how many of the unknowns are controls
    Py_ssize_t unknowns
    Py_ssize_t entries  # of the four arrays, which follow each other
    bint is_diagonal  # all other entries are known to be zero
    double* diagonal  # (steps, controls, controls), of which the upper triangles count
    double* beside  # (steps, controls, controls): each step's block with the step before
    double* border  # (statics, unknowns)
    double* spectral  # (frequencies, 3): the upper triangle of the Hessian by each pair of probes


cdef inline Banded take_banded(Arena* arena, const ControlProblem* problem) noexcept nogil:
    cdef Py_ssize_t m = problem.controls, played = problem.steps * m
    cdef Py_ssize_t unknowns = played + problem.statics
    cdef Py_ssize_t bordered = 2 * played * m + problem.statics * unknowns
    cdef Py_ssize_t entries = bordered + 3 * problem.instrument.frequencies
    cdef double* first = take_doubles(arena, entries)
    return Banded(
        m, played, unknowns, entries, False, first, first + played * m, first + 2 * played * m,
        first + bordered,
    )


cdef inline void clear_banded(Banded* matrix) noexcept nogil:
    """Whoever then writes off its diagonal, other than by `add_entry`, must say so."""
    cdef Py_ssize_t m = matrix.controls, j, k
    if matrix.is_diagonal:
        for k in range(matrix.played // m):
            for j in range(m):
                matrix.diagonal[(k * m + j) * m + j] = 0
    else:
        memset(matrix.diagonal, 0, matrix.entries * sizeof(double))
    matrix.is_diagonal = matrix.entries == 2 * matrix.played * m


cdef inline void add_entry(
    Banded* matrix, Py_ssize_t step, Py_ssize_t row, Py_ssize_t column, double value
) noexcept nogil:
    """With row <= column. Each is a control of that step or of the one before, or is static."""
    cdef Py_ssize_t m = matrix.controls, first = step * m
    matrix.is_diagonal &= row == column
    if column >= matrix.played:
        matrix.border[(column - matrix.played) * matrix.unknowns + row] += value
        if matrix.played <= row < column:
            matrix.border[(row - matrix.played) * matrix.unknowns + column] += value
    elif row >= first:
        matrix.diagonal[row * m + column - first] += value
    elif column >= first:
        matrix.beside[column * m + row - first + m] += value
    else:
        matrix.diagonal[row * m + column - first + m] += value


cdef inline void add_to_diagonal(Banded* matrix, const double* values) noexcept nogil:
    """One value for each control, which every step gets, and then one for each static unknown."""
    cdef Py_ssize_t m = matrix.controls, j, k
    for k in range(matrix.played // m):
        for j in range(m):
            matrix.diagonal[(k * m + j) * m + j] += values[j]
    for j in range(matrix.played, matrix.unknowns):
        add_entry(matrix, 0, j, j, values[m + j - matrix.played])
