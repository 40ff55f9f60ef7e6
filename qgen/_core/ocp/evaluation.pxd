"""All that an optimiser asks of a problem: its value at a pulse, and its LQ about the base."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from qgen._core.ocp.banded cimport clear_banded
from qgen._core.ocp.control_costs cimport control_costs, differentiate_control_costs
from qgen._core.ocp.lagrangian cimport differentiate_by_controls, lagrangian_cost
from qgen._core.ocp.lq cimport LQ
from qgen._core.ocp.model cimport Iterate, Model, is_minimax
from qgen._core.ocp.noise cimport measure_noise
from qgen._core.ocp.problem cimport ACTION, DURATION, ControlProblem, has_own_inputs
from qgen._core.ocp.targets cimport linearise_target, measure_targets
from qgen._core.ocp.waveform cimport apply_waveform, pull_back_waveform


cdef inline bint evaluate(Model* model, Iterate* point) noexcept nogil:
    """False if the pulse is too strong to propagate. The objective may still be infinite."""
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t index
    apply_waveform(&model.lq, point.z, point.inputs)
    if not (model.numerics.propagator.rollout(model, point) and measure_noise(model, point)):
        point.objective = point.worst = INFINITY
        point.squared[:] = [INFINITY, INFINITY, INFINITY, INFINITY]
        return False
    point.parts[0] = control_costs(model, point.z, problem.steps + 1)
    point.parts[0] += lagrangian_cost(model, point)
    measure_targets(model, point)
    point.objective = point.z[model.unknowns - 1] if problem.minimised == DURATION else 0
    point.scale = point.objective
    for index in range(problem.minimised != ACTION, 2 + problem.terms.count):
        point.objective += point.parts[index]
        point.scale += fabs(point.parts[index])
    if is_minimax(model):
        point.objective = point.scale = point.worst
    if not isfinite(point.objective):
        point.objective = INFINITY
    return True


cdef inline void linearise(Model* model, const double* multipliers) noexcept nogil:
    """With the multipliers of the targets' residuals it is exact to second order. With NULL it
    gives only their Jacobian."""
    cdef const ControlProblem* problem = model.problem
    cdef LQ* lq = &model.lq
    cdef Py_ssize_t index
    lq.is_curved, model.multipliers = multipliers != NULL, multipliers
    memset(lq.gradient, 0, model.unknowns * sizeof(double))
    clear_banded(&lq.hessian)
    lq.hessian.is_diagonal = False
    if has_own_inputs(problem):
        memset(lq.R, 0, lq.steps * lq.inputs * lq.inputs * sizeof(double))
        memset(lq.slopes, 0, lq.steps * lq.inputs * sizeof(double))
    for index in range(problem.target_count):
        linearise_target(
            model, index, multipliers + index * model.residual_size if multipliers else NULL
        )
    model.numerics.propagator.linearise(model, multipliers)
    if not lq.is_curved:
        return
    pull_back_waveform(lq)
    differentiate_control_costs(model, 1 if problem.minimised == ACTION else model.cost_weight)
    differentiate_by_controls(model)
    if problem.minimised == DURATION:
        lq.gradient[model.unknowns - 1] += 1
