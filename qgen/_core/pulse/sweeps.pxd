"""Forward over a pulse for its action and residuals, and back for their derivatives."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from qgen._core.algebra.lanes cimport Complex
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.driven.smoothness cimport add_smoothness_derivatives, smoothness_term
from qgen._core.pulse.barrier cimport measure_slacks
from qgen._core.pulse.block_riccati cimport Recursion, row_dot, transpose_inputs
from qgen._core.pulse.frames cimport add_to_lanes, from_final, from_lanes, set_identity, to_lanes
from qgen._core.pulse.model cimport (
    ACTION, CEILING, DURATION, WEIGHTED, Device, Model, Point, PulseTarget,
)
from qgen._core.pulse.potentials cimport differentiate_potentials, tabulate_potentials
from qgen._core.pulse.propagation cimport differentiate_step, propagate_step
from qgen._core.pulse.targets cimport align, linearise_phases, weighted_jet


cdef inline void measure_targets(Model* model, Point* point) noexcept nogil:
    cdef const Device* device = model.device
    cdef const PulseTarget* target
    cdef double* residual
    cdef double squared
    cdef double jet[3]
    cdef Py_ssize_t size = model.states, index
    point.squared[:] = [0, 0, 0, 0]
    point.worst = point.parts[1 + device.terms.count] = 0
    for index in range(device.target_count):
        target, residual = device.targets + index, point.residuals + index * size
        memcpy(residual, point.path + target.node * size, size * sizeof(double))
        align(model, target, residual, model.vectors)
        add_scaled(residual, -1, model.vectors, size)
        squared = dot(residual, residual, size)
        point.squared[<int> target.kind] += squared
        if target.kind == CEILING:
            point.worst = max(point.worst, squared)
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
        if not propagate_step(model, point.u, k):
            point.action = point.worst = INFINITY
            point.squared[:] = [INFINITY, INFINITY, INFINITY, INFINITY]
            return False
        from_lanes(model, point.path + (k + 1) * model.states, model.kets)
    point.parts[0] = smoothness_term(&device.smoothness, point.u)
    tabulate_potentials(model, point)
    measure_targets(model, point)
    point.barrier = measure_slacks(&device.limits, point.u, point.slacks)
    point.action = point.scale = point.u[model.unknowns - 1] if device.aim == DURATION else 0
    for index in range(device.aim != ACTION, 2 + device.terms.count):
        point.action += point.parts[index]
        point.scale += fabs(point.parts[index])
    if not isfinite(point.action):
        point.action = INFINITY
    return True


cdef inline void add_later_potentials(Model* model, Py_ssize_t k) noexcept nogil:
    """To a step's gradient, and to its rows of W."""
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t size = 2 * model.levels, index, row
    cdef const double* Y
    for index in range(k * system.controls, (k + 1) * system.controls):
        Y = system.Y + index * system.row
        model.gradient[index] = row_dot(system, Y, model.pull)
        for row in range(model.states):
            system.W[index * system.row + row] += dot(
                model.curvature + row * size, Y + row - row % size, size
            )


cdef inline void linearise(Model* model, const double* multipliers) noexcept nogil:
    """About the base. With each target's multiplier it is exact to second order. With NULL it
    gives only the residuals' Jacobian."""
    cdef const Device* device = model.device
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t m = system.controls, size = model.states, index = device.target_count - 1, k
    cdef size_t frame_size = model.frame_groups * model.levels * sizeof(Complex)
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
        differentiate_step(model, k, is_curved)
        if is_curved and device.terms.count:
            add_later_potentials(model, k)
    transpose_inputs(system)
    if is_curved:
        add_smoothness_derivatives(
            &device.smoothness, 1 if device.aim == ACTION else model.smoothness_weight,
            model.base.u, model.gradient, system.direct, system.coupling,
        )
        for k in range(device.steps if device.aim == DURATION else 0):
            model.gradient[k * m + m - 1] += 1.0 / device.steps
