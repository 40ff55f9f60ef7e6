"""Between a node's frame and the final one, in which a change of the state is written as it would
arrive at the end.

A frame is the adjoint of the evolution from its node to the end, with a column in each lane.
"""

from libc.string cimport memset

from qgen._core.algebra.lanes cimport LANES, ZERO, Complex, each, pair


cdef inline Py_ssize_t frame_groups(Py_ssize_t levels) noexcept nogil:
    return (levels - 1) // LANES + 1


cdef inline void set_identity(Complex* frame, Py_ssize_t levels) noexcept nogil:
    cdef Py_ssize_t level
    memset(frame, 0, frame_groups(levels) * levels * sizeof(Complex))
    for level in range(levels):
        each(&frame[level // LANES * levels + level].re)[level % LANES] = 1


cdef inline void ket_to_final(
    const Complex* frame, Py_ssize_t levels, const double* ket, Py_ssize_t stride,
    Py_ssize_t to_imaginary, double* result,
) noexcept nogil:
    """For a ket whose real parts lie `stride` apart, and each imaginary one so far after that."""
    cdef Py_ssize_t group, row, lane
    cdef Complex sum, other
    cdef const Complex* entries
    cdef double re, im
    for group in range(frame_groups(levels)):
        sum, other, entries = pair(ZERO, ZERO), pair(ZERO, ZERO), frame + group * levels
        for row in range(levels):
            re, im = ket[row * stride], ket[row * stride + to_imaginary]
            sum.re += re * entries[row].re
            sum.im += im * entries[row].re
            other.re += im * entries[row].im
            other.im -= re * entries[row].im
        sum.re, sum.im = sum.re + other.re, sum.im + other.im
        for lane in range(min(<Py_ssize_t> LANES, levels - group * LANES)):
            result[group * LANES + lane] = each(&sum.re)[lane]
            result[levels + group * LANES + lane] = each(&sum.im)[lane]


cdef inline void ket_from_final(
    const Complex* frame, Py_ssize_t levels, const double* ket, double* moved
) noexcept nogil:
    cdef Py_ssize_t row, level
    cdef const double* entry
    memset(moved, 0, 2 * levels * sizeof(double))
    for level in range(levels):
        for row in range(levels):
            entry = each(frame + level // LANES * levels + row) + level % LANES
            moved[row] += entry[0] * ket[level] - entry[LANES] * ket[levels + level]
            moved[levels + row] += entry[0] * ket[levels + level] + entry[LANES] * ket[level]
