"""From the unknowns to each step's inputs, and back for the derivatives by those.

Without static unknowns or a matrix the two share their memory, and nothing is left to do.
"""

from libc.string cimport memcpy

from qgen._core.algebra.blocks cimport combine_rows, dot_rows
from qgen._core.algebra.dense cimport corner
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.ocp.banded cimport add_entry
from qgen._core.ocp.lq cimport LQ


cdef inline Py_ssize_t input_of(const LQ* lq, Py_ssize_t unknown) noexcept nogil:
    """Which control an unknown is of. The static ones count after those."""
    cdef Py_ssize_t played = lq.hessian.played
    return unknown % lq.controls if unknown < played else lq.controls + unknown - played


cdef inline bint has_matrix(const LQ* lq) noexcept nogil:
    return lq.waveform.felt.entries != NULL


cdef inline const double* felt_row(const LQ* lq, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
    """The derivative of a step's signal by the coordinates."""
    return corner(lq.waveform.felt, k * lq.signals + i, 0).entries


cdef inline Py_ssize_t coordinates_before(const LQ* lq, Py_ssize_t node) noexcept nogil:
    """How many of them the steps up to a node can depend on."""
    return lq.waveform.coordinates if lq.waveform.span.entries else node * lq.controls


cdef inline void to_coordinates(const LQ* lq, const double* z, double* coordinates) noexcept nogil:
    if lq.waveform.span.entries:
        combine_rows(coordinates, lq.waveform.span, z, lq.hessian.played, lq.waveform.coordinates)
    else:
        memcpy(coordinates, z, lq.hessian.played * sizeof(double))


cdef inline void add_from_coordinates(
    const LQ* lq, const double* coordinates, double* z
) noexcept nogil:
    cdef Py_ssize_t index
    if not lq.waveform.span.entries:
        add_scaled(z, 1, coordinates, lq.hessian.played)
        return
    for index in range(lq.hessian.played):
        z[index] += dot(
            corner(lq.waveform.span, index, 0).entries, coordinates, lq.waveform.coordinates
        )


cdef inline void apply_waveform(const LQ* lq, const double* z, double* inputs) noexcept nogil:
    cdef Py_ssize_t m = lq.controls, statics = lq.inputs - lq.signals, k
    if has_matrix(lq):
        to_coordinates(lq, z, lq.coordinates)
    for k in range(lq.steps if inputs != z else 0):
        if has_matrix(lq):
            dot_rows(
                inputs + k * lq.inputs, corner(lq.waveform.felt, k * lq.signals, 0), lq.coordinates,
                lq.signals, coordinates_before(lq, k + 1),
            )
        else:
            memcpy(inputs + k * lq.inputs, z + k * m, m * sizeof(double))
        memcpy(inputs + k * lq.inputs + lq.signals, z + lq.steps * m, statics * sizeof(double))


cdef inline void pull_back_forces(const LQ* lq, const double* by_inputs, double* z) noexcept nogil:
    """Add forces on each step's inputs to those on the unknowns."""
    cdef Py_ssize_t m = lq.controls, k, i
    cdef const double* forces
    for i in range(lq.waveform.coordinates * has_matrix(lq)):
        lq.coordinates[i] = 0
    for k in range(lq.steps):
        forces = by_inputs + k * lq.inputs
        add_scaled(z + lq.steps * m, 1, forces + lq.signals, lq.inputs - lq.signals)
        if not has_matrix(lq):
            add_scaled(z + k * m, 1, forces, m)
            continue
        for i in range(lq.signals):
            add_scaled(lq.coordinates, forces[i], felt_row(lq, k, i), coordinates_before(lq, k + 1))
    if has_matrix(lq):
        add_from_coordinates(lq, lq.coordinates, z)


cdef inline double stage_curvature(
    const LQ* lq, Py_ssize_t k, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    return lq.R[(k * lq.inputs + min(i, j)) * lq.inputs + max(i, j)]


cdef inline void pull_back_waveform(LQ* lq) noexcept nogil:
    """Add the stages' slopes and their R to the gradient and the Hessian by the unknowns. With a
    matrix the signals' part of R is not banded, and is left to the linear solver."""
    cdef Py_ssize_t m = lq.controls, k, i, j
    if lq.slopes == lq.gradient:
        return
    pull_back_forces(lq, lq.slopes, lq.gradient)
    for j in range(lq.signals, lq.inputs):
        for k in range(lq.steps):
            for i in range(lq.inputs):
                lq.by_inputs[k * lq.inputs + i] = stage_curvature(lq, k, i, j)
        pull_back_forces(
            lq, lq.by_inputs, lq.hessian.border + (j - lq.signals) * lq.hessian.unknowns
        )
    for k in range(0 if has_matrix(lq) else lq.steps):
        for i in range(m):
            for j in range(i, m):
                add_entry(&lq.hessian, k, k * m + i, k * m + j, stage_curvature(lq, k, i, j))
