"""States into lanes and back, and from a node's frame to the final one and back.

A frame is the adjoint of the evolution from its node to the end, with a column in each lane.
"""

from libc.string cimport memset

from qgen._core.algebra.lanes cimport LANES, ZERO, Complex, each, pair
from qgen._core.pulse.model cimport Model


cdef inline void add_to_lanes(
    const Model* model, Complex* kets, const double* state
) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, lane, column, row
    cdef Complex* group
    for lane in range(model.packing.groups * LANES):
        column, group = lane % model.packing.width, kets + lane // LANES * levels
        for row in range(levels if column < model.device.columns else 0):
            each(&group[row].re)[lane % LANES] += state[2 * column * levels + row]
            each(&group[row].im)[lane % LANES] += state[(2 * column + 1) * levels + row]


cdef inline void to_lanes(const Model* model, Complex* kets, const double* state) noexcept nogil:
    memset(kets, 0, model.packing.groups * model.levels * sizeof(Complex))
    add_to_lanes(model, kets, state)


cdef inline void from_lanes(const Model* model, double* state, const Complex* kets) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, column, row
    cdef const Complex* group
    for column in range(model.device.columns):
        group = kets + column // LANES * levels
        for row in range(levels):
            state[2 * column * levels + row] = each(&group[row].re)[column % LANES]
            state[(2 * column + 1) * levels + row] = each(&group[row].im)[column % LANES]


cdef inline void set_identity(const Model* model, Complex* frame) noexcept nogil:
    cdef Py_ssize_t level
    memset(frame, 0, model.frame_groups * model.levels * sizeof(Complex))
    for level in range(model.levels):
        each(&frame[level // LANES * model.levels + level].re)[level % LANES] = 1


cdef inline void ket_to_final(
    const Model* model, const Complex* frame, const double* ket, Py_ssize_t stride,
    Py_ssize_t to_imaginary, double* result,
) noexcept nogil:
    """For a ket whose real parts lie `stride` apart, and each imaginary one so far after that."""
    cdef Py_ssize_t levels = model.levels, group, row, lane
    cdef Complex sum, other
    cdef const Complex* entries
    cdef double re, im
    for group in range(model.frame_groups):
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


cdef inline void to_final(
    const Model* model, const Complex* frame, const double* state, double* result
) noexcept nogil:
    cdef Py_ssize_t size = 2 * model.levels, column
    for column in range(model.device.columns):
        ket_to_final(model, frame, state + column * size, 1, model.levels, result + column * size)


cdef inline void from_final(
    const Model* model, const Complex* frame, const double* state, double* result
) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, column, row, level
    cdef const double* ket
    cdef const double* entry
    cdef double* moved
    memset(result, 0, model.states * sizeof(double))
    for column in range(model.device.columns):
        ket, moved = state + 2 * column * levels, result + 2 * column * levels
        for level in range(levels):
            for row in range(levels):
                entry = each(frame + level // LANES * levels + row) + level % LANES
                moved[row] += entry[0] * ket[level] - entry[LANES] * ket[levels + level]
                moved[levels + row] += entry[0] * ket[levels + level] + entry[LANES] * ket[level]
