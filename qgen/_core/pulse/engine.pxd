"""All that the optimiser asks of a device: values, derivatives, and solves with its Hessian."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.driven.smoothness cimport add_smoothness_derivatives, smoothness_term
from qgen._core.members.hessian cimport factorise_dense, gather, respond_dense
from qgen._core.members.residuals cimport measure_impurity, measure_sensitivity
from qgen._core.members.sweeps cimport linearise_members, propagate_members
from qgen._core.pulse.barrier cimport measure_slacks
from qgen._core.pulse.block_riccati cimport row_dot
from qgen._core.pulse.hessian cimport factorise_closed, respond_closed
from qgen._core.pulse.model cimport (
    ACTION, CEILING, DURATION, WEIGHTED, Device, Model, Point, PulseTarget, is_minimax, state_at,
)
from qgen._core.pulse.potentials cimport tabulate_potentials
from qgen._core.pulse.sweeps cimport linearise_closed, propagate_closed
from qgen._core.pulse.targets cimport align, linearise_phases, weighted_jet


cdef inline void measure_targets(Model* model, Point* point) noexcept nogil:
    cdef const Device* device = model.device
    cdef const PulseTarget* target
    cdef const double* state
    cdef double* residual
    cdef double squared
    cdef double jet[3]
    cdef Py_ssize_t size = model.states, index
    point.squared[:] = [0, 0, 0, 0]
    point.worst = point.parts[1 + device.terms.count] = 0
    for index in range(device.target_count):
        target, residual = device.targets + index, point.residuals + index * size
        state = state_at(model, point, target.member, 0, target.node)
        if target.block:
            measure_sensitivity(model, point, target, &model.spare_target, residual)
        else:
            memcpy(residual, state, size * sizeof(double))
            align(model, target, state, model.vectors)
            add_scaled(residual, -1, model.vectors, size)
        if target.has_impurity:
            measure_impurity(model, state, residual)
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
    cdef Py_ssize_t index
    if not (propagate_members if device.members.count else propagate_closed)(model, point):
        point.action = point.worst = INFINITY
        point.squared[:] = [INFINITY, INFINITY, INFINITY, INFINITY]
        return False
    point.parts[0] = smoothness_term(&device.smoothness, point.u)
    tabulate_potentials(model, point)
    measure_targets(model, point)
    point.barrier = measure_slacks(&device.limits, point.u, point.slacks)
    point.action = point.scale = point.u[model.unknowns - 1] if device.aim == DURATION else 0
    for index in range(device.aim != ACTION, 2 + device.terms.count):
        point.action += point.parts[index]
        point.scale += fabs(point.parts[index])
    if is_minimax(model):
        point.action = point.scale = point.worst
    if not isfinite(point.action):
        point.action = INFINITY
    return True


cdef inline void linearise(Model* model, const double* multipliers) noexcept nogil:
    """About the base. With each target's multiplier it is exact to second order. With NULL it
    gives only the residuals' Jacobian."""
    cdef const Device* device = model.device
    cdef Py_ssize_t m = device.generators.controls, index
    memset(model.gradient, 0, model.unknowns * sizeof(double))
    for index in range(device.target_count):
        linearise_phases(model, index, multipliers != NULL)
    (linearise_members if device.members.count else linearise_closed)(model, multipliers)
    if multipliers:
        add_smoothness_derivatives(
            &device.smoothness, 1 if device.aim == ACTION else model.smoothness_weight,
            model.base.u, model.gradient, model.recursion.direct, model.recursion.coupling,
        )
        for index in range(device.steps if device.aim == DURATION else 0):
            model.gradient[index * m + m - 1] += 1.0 / device.steps


cdef inline void take_costs(Model* model, bint is_curved) noexcept nogil:
    """The targets' penalties and stiffenings, before the functions below."""
    if model.device.members.count:
        gather(model, is_curved)


cdef inline double stiffness(const Model* model, bint is_curved, Py_ssize_t index) noexcept nogil:
    """Roughly, the Hessian's diagonal entry for one unknown."""
    if model.device.members.count:
        return fabs(model.dense.hessian.entries[index * (model.dense.hessian.stride + 1)])
    cdef Py_ssize_t m = model.recursion.controls, target
    cdef const double* row = model.recursion.Y + index * model.recursion.row
    cdef double penalty = 0
    for target in range(model.device.target_count):
        penalty += model.linearised[target].penalty + fabs(model.linearised[target].stiffening)
    return penalty * row_dot(&model.recursion, row, row) + is_curved * fabs(
        model.recursion.direct[index * m + index % m]
    )


cdef inline bint factorise(
    Model* model, bint is_curved, const double* blocks, const double* links
) noexcept nogil:
    """With a block tridiagonal matrix added. False if the sum is not positive definite."""
    if model.device.members.count:
        return factorise_dense(model, blocks, links)
    return factorise_closed(model, is_curved, blocks, links)


cdef inline void respond(Model* model, double* u, double* residuals) noexcept nogil:
    """From forces on the controls and on each target's residual to their changes, in place."""
    (respond_dense if model.device.members.count else respond_closed)(model, u, residuals)
