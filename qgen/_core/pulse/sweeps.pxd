"""Forward over a pulse for its action and residuals, and back for their derivatives."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from qgen._core.algebra.lanes cimport LANES, Complex
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.driven.smoothness cimport add_smoothness_derivatives, smoothness_term
from qgen._core.pulse.block_riccati cimport Recursion, row_dot, transpose_inputs
from qgen._core.pulse.chebyshev cimport (
    differentiate, expand, propagate, tabulate_polynomials, tangent_of,
)
from qgen._core.pulse.frames cimport (
    add_to_lanes, from_final, from_lanes, ket_to_final, set_identity, to_lanes,
)
from qgen._core.pulse.model cimport WEIGHTED, Device, Model, Point, PulseTarget
from qgen._core.pulse.potentials cimport differentiate_potentials, tabulate_potentials
from qgen._core.pulse.targets cimport align, linearise_phases, weighted_jet


cdef inline void measure_targets(Model* model, Point* point) noexcept nogil:
    cdef const Device* device = model.device
    cdef const PulseTarget* target
    cdef double* residual
    cdef double squared
    cdef double jet[3]
    cdef Py_ssize_t size = model.states, index
    point.squared[:] = [0, 0, 0]
    point.parts[1 + device.terms.count] = 0
    for index in range(device.target_count):
        target, residual = device.targets + index, point.residuals + index * size
        memcpy(residual, point.path + target.node * size, size * sizeof(double))
        align(model, target, residual, model.vectors)
        add_scaled(residual, -1, model.vectors, size)
        squared = dot(residual, residual, size)
        point.squared[<int> target.kind] += squared
        if target.kind == WEIGHTED:
            weighted_jet(model, target, squared, jet)
            point.parts[1 + device.terms.count] += jet[0]


cdef inline bint evaluate(Model* model, Point* point) noexcept nogil:
    """False if the pulse is too strong for the series. The action may still not be finite."""
    cdef const Device* device = model.device
    cdef Py_ssize_t k, index
    memcpy(point.path, device.initial, model.states * sizeof(double))
    to_lanes(model, model.kets, device.initial)
    for k in range(device.steps):
        if not expand(&model.series, point.u + k * device.generators.controls, 2e-16):
            point.action = INFINITY
            point.squared[:] = [INFINITY, INFINITY, INFINITY]
            return False
        propagate(&model.series, 1, model.kets, model.packing.groups, model.scratch)
        from_lanes(model, point.path + (k + 1) * model.states, model.kets)
    point.parts[0] = smoothness_term(&device.smoothness, point.u)
    tabulate_potentials(model, point)
    measure_targets(model, point)
    point.action = point.scale = 0
    for index in range(2 + device.terms.count):
        point.action += point.parts[index]
        point.scale += fabs(point.parts[index])
    if not isfinite(point.action):
        point.action = INFINITY
    return True


cdef inline void store_rows(Model* model, const Complex* tangents, double* rows) noexcept nogil:
    """One step's rows of Y or W, from tangents at the node whose frame the model holds."""
    cdef Py_ssize_t levels = model.levels, j, column
    for j in range(model.recursion.controls):
        for column in range(model.device.columns):
            ket_to_final(
                model, model.frame, tangent_of(&model.packing, tangents, 2 * levels, j, column),
                2 * LANES, LANES, rows + j * model.recursion.row + 2 * column * levels,
            )


cdef inline void finish_step(Model* model, Py_ssize_t k) noexcept nogil:
    """Its diagonal block, and what the later potentials add to its gradient and to W."""
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t m = system.controls, size = 2 * model.levels, i, j, column, row
    cdef Py_ssize_t groups = model.packing.tangent_groups
    cdef const double* Y = system.Y + k * m * system.row
    cdef double* W = system.W + k * m * system.row
    cdef double entry
    for i in range(m):
        for j in range(i, m):
            entry = -row_dot(system, Y + i * system.row, W + j * system.row)
            for column in range(model.device.columns):
                entry += tangent_of(&model.packing, model.pairings + i * groups, 1, j, column)[0]
                entry += tangent_of(&model.packing, model.pairings + j * groups, 1, i, column)[0]
            system.direct[(k * m + i) * m + j] = entry
    for j in range(m if model.device.terms.count else 0):
        model.gradient[k * m + j] = row_dot(system, Y + j * system.row, model.pull)
        for row in range(model.states):
            W[j * system.row + row] += dot(
                model.curvature + row * size, Y + j * system.row + row - row % size, size
            )


cdef inline void linearise(Model* model, const double* multipliers) noexcept nogil:
    """About the base. With each target's multiplier it is exact to second order. With NULL it
    gives only the residuals' Jacobian."""
    cdef const Device* device = model.device
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t m = system.controls, size = model.states, index = device.target_count - 1, k
    cdef size_t frame_size = model.frame_groups * model.levels * sizeof(Complex)
    cdef const Complex* tangents
    cdef bint is_curved = multipliers != NULL
    set_identity(model, model.frame)
    memset(model.costates, 0, model.packing.groups * model.levels * sizeof(Complex))
    memset(model.gradient, 0, model.unknowns * sizeof(double))
    memset(model.pull, 0, size * sizeof(double))
    memset(model.curvature, 0, 2 * model.levels * size * (device.terms.count > 0) * sizeof(double))
    for k in range(device.steps - 1, -1, -1):
        while index >= 0 and device.targets[index].node == k + 1:
            memcpy(model.linearised[index].frame, model.frame, frame_size)
            linearise_phases(model, index, is_curved)
            if is_curved:
                add_to_lanes(model, model.costates, multipliers + index * size)
            index -= 1
        if is_curved and device.terms.count:
            differentiate_potentials(model, k + 1, model.vectors)
            add_scaled(model.pull, 1, model.vectors, size)
            from_final(model, model.frame, model.vectors, model.vectors + size)
            add_to_lanes(model, model.costates, model.vectors + size)

        expand(&model.series, model.base.u + k * m, 1e-12 if is_curved else 1e-8)
        to_lanes(model, model.kets, model.base.path + k * size)
        if is_curved:
            tabulate_polynomials(
                &model.series, model.costates, model.packing.groups, model.polynomials
            )
        tangents = differentiate(
            &model.series, &model.packing, 1, model.kets, model.polynomials if is_curved else NULL,
            model.pairings, model.scratch,
        )
        store_rows(model, tangents, system.Y + k * m * system.row)
        propagate(&model.series, -1, model.frame, model.frame_groups, model.scratch)
        if is_curved:
            tangents = differentiate(
                &model.series, &model.packing, -1, model.costates, NULL, NULL, model.scratch
            )
            store_rows(model, tangents, system.W + k * m * system.row)
            finish_step(model, k)
    transpose_inputs(system)
    if is_curved:
        add_smoothness_derivatives(
            &device.smoothness, model.base.u, model.gradient, system.direct, system.coupling
        )
