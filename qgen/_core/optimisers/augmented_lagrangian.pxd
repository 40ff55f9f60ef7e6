"""The action, plus a penalty and a multiplier for each target that is not weighted, plus a barrier
for the limits: an Objective for Newton's method."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.interface cimport Objective
from qgen._core.kkt.border cimport add_pull_back, factorise, push_forward, solve
from qgen._core.ocp.evaluation cimport linearise
from qgen._core.ocp.limits cimport most_rows, slack_of
from qgen._core.ocp.lq cimport Linearised, remove_phases
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport WEIGHTED, ControlProblem, Target, residual_size, unknown_count
from qgen._core.ocp.targets cimport linearise_phases, set_cost, squared_residual, weighted_jet
from qgen._core.optimisers.barrier cimport (
    add_barrier_gradient, add_barrier_hessian, measure_barrier, pull_inside, step_duals,
)
from qgen._core.optimisers.pulse_objective cimport (
    LEAST_SHIFT, PulseObjective, begin_added, evaluate_action, keep_base, lay_out_objective,
    move_base_to_trial, recall_base, step_from_base,
)

cdef extern from *:
    # Rounding in the factorisation grows with the penalty, which is what it has to cancel.
    const double SHIFT_BY_PENALTY "1e-13"

ctypedef struct Augmented:
    PulseObjective pulse
    double penalty
    double barrier  # its weight, summed over the steps
    double violation  # the infidelities of the penalised targets, at the trial point
    double* multipliers
    double* forces  # on the residuals
    double* change  # of the unknowns
    double* duals[3]  # of the limits: at the base, at the trial point, and those kept


cdef inline void violation_jet(const Target* target, double squared, double* jet) noexcept nogil:
    """By its squared residual: a target's infidelity, or half of that square for a sensitivity."""
    if target.block:
        jet[0], jet[1], jet[2] = squared / 2, 0.5, 0
    else:
        target.kind.infidelity(squared, jet)


cdef inline void target_jet(
    const Augmented* f, Py_ssize_t index, double squared, double* jet
) noexcept nogil:
    """Of its cost by its squared residual, without any multiplier."""
    cdef const Target* target = f.pulse.model.problem.targets + index
    cdef Py_ssize_t order
    if target.role == WEIGHTED:
        weighted_jet(target, squared, jet)
        return
    violation_jet(target, squared, jet)
    for order in range(3):
        jet[order] *= f.penalty / 2


cdef inline double evaluate_augmented(Objective* objective) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    cdef Model* model = f.pulse.model
    cdef Py_ssize_t size = model.residual_size, index
    cdef double value = evaluate_action(objective), squared, cost, force
    # The product of K unitaries is off by some sqrt(K) roundings.
    cdef double rounding = DBL_EPSILON * sqrt(model.problem.steps)
    cdef const double* multiplier
    cdef double jet[3]
    f.violation, objective.noise = 0 if isfinite(value) else INFINITY, 1e-26
    if not isfinite(value):
        return value
    for index in range(model.problem.terms.count):
        objective.noise += 64 * rounding * fabs(objective.parts[1 + index])
    for index in range(model.problem.target_count):
        squared = squared_residual(model, &model.trial, index)
        multiplier = f.multipliers + index * size
        target_jet(f, index, squared, jet)
        force = sqrt(dot(multiplier, multiplier, size))
        objective.noise += 8 * rounding * (force + 2 * jet[1] * sqrt(squared + rounding * rounding))
        if model.problem.targets[index].role != WEIGHTED:
            cost = jet[0] + dot(multiplier, model.trial.residuals + index * size, size)
            value, objective.scale = value + cost, objective.scale + fabs(cost)
            violation_jet(model.problem.targets + index, squared, jet)
            f.violation += jet[0]
    model.barrier_weight = f.barrier / model.problem.steps
    measure_barrier(model, &model.trial)
    cost = model.barrier_weight * model.trial.barrier if f.barrier else 0
    objective.noise += 32 * DBL_EPSILON * (objective.scale + fabs(cost) * isfinite(cost))
    objective.least_shift = LEAST_SHIFT + SHIFT_BY_PENALTY * f.penalty
    return value + cost


cdef inline void linearise_augmented(Objective* objective) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    cdef Model* model = f.pulse.model
    cdef Py_ssize_t size = model.residual_size, index
    cdef double* force
    cdef double jet[3]
    move_base_to_trial(model)
    memcpy(f.duals[0], f.duals[1], model.limits.count * sizeof(double))
    memcpy(f.forces, f.multipliers, model.residuals * sizeof(double))
    for index in range(model.problem.target_count):
        force = f.forces + index * size
        target_jet(f, index, squared_residual(model, &model.base, index), jet)
        set_cost(model, index, jet)
        linearise_phases(model, index, True)
        remove_phases(model.lq.targets + index, force)
        add_scaled(force, 2 * jet[1], model.base.residuals + index * size, size)
    linearise(model, f.forces)
    add_pull_back(model, f.forces, objective.gradient)
    add_barrier_gradient(model)


cdef inline bint factorise_augmented(Objective* objective, double shift) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    begin_added(&f.pulse, shift)
    add_barrier_hessian(f.pulse.model, f.duals[0], &f.pulse.added)
    return factorise(f.pulse.model, &f.pulse.added)


cdef inline void substitute_augmented(Objective* objective, double* vector) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    memset(f.forces, 0, f.pulse.model.residuals * sizeof(double))
    solve(f.pulse.model, vector, f.forces)


cdef inline void find_change(Augmented* f) noexcept nogil:
    cdef const Model* model = f.pulse.model
    cdef Py_ssize_t index
    for index in range(model.unknowns):
        f.change[index] = model.trial.z[index] - model.base.z[index]


cdef inline void move_inside(
    Objective* objective, const double* step, double length
) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    cdef Model* model = f.pulse.model
    step_from_base(model, step, length)
    if model.limits.count:
        pull_inside(model)
        find_change(f)
        step_duals(model, f.change, f.duals[0], f.duals[1])


cdef inline void correct(Objective* objective, const double* step, double length) noexcept nogil:
    """The pulses that meet a target form a curved set, and a stiff penalty punishes leaving it. So
    this makes up for the error of the residuals' linear model at the trial point."""
    cdef Augmented* f = <Augmented*> objective
    cdef Model* model = f.pulse.model
    cdef Py_ssize_t size = model.residual_size, index
    cdef const Linearised* target
    cdef double* force
    cdef double along
    find_change(f)
    push_forward(model, f.change, f.forces)
    add_scaled(f.forces, 1, model.base.residuals, model.residuals)
    add_scaled(f.forces, -1, model.trial.residuals, model.residuals)
    for index in range(model.problem.target_count):
        target, force = model.lq.targets + index, f.forces + index * size
        along = dot(target.normal, force, size)
        add_scaled(force, target.penalty - 1, force, size)
        add_scaled(force, target.stiffening * along, target.normal, size)
    memset(f.change, 0, model.unknowns * sizeof(double))
    solve(model, f.change, f.forces)
    add_scaled(f.change, length, step, model.unknowns)
    move_inside(objective, f.change, 1)


cdef inline void keep_with_duals(Objective* objective) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    keep_base(objective)
    memcpy(f.duals[2], f.duals[0], f.pulse.model.limits.count * sizeof(double))


cdef inline void recall_with_duals(Objective* objective) noexcept nogil:
    cdef Augmented* f = <Augmented*> objective
    recall_base(objective)
    memcpy(f.duals[1], f.duals[2], f.pulse.model.limits.count * sizeof(double))


cdef inline void update_multipliers(Augmented* f, double fraction) noexcept nogil:
    """To a fraction of their estimate at the trial point."""
    cdef const Model* model = f.pulse.model
    cdef Py_ssize_t size = model.residual_size, index, at
    cdef double jet[3]
    for index in range(model.problem.target_count):
        if model.problem.targets[index].role != WEIGHTED:
            target_jet(f, index, squared_residual(model, &model.trial, index), jet)
            for at in range(index * size, (index + 1) * size):
                f.multipliers[at] += 2 * jet[1] * model.trial.residuals[at]
                f.multipliers[at] *= fraction


cdef inline void centre_duals(Augmented* f) noexcept nogil:
    """For the trial point, which must be strictly within the limits."""
    cdef const Model* model = f.pulse.model
    cdef Py_ssize_t index
    for index in range(model.limits.count):
        f.duals[1][index] = f.barrier / (
            model.problem.steps * slack_of(model.limits.rows + index, model.trial.z)
        )


cdef inline void lay_out_augmented(
    Augmented* f, Arena* arena, const ControlProblem* problem
) noexcept nogil:
    cdef Objective* objective = &f.pulse.objective
    cdef Py_ssize_t residuals = problem.target_count * residual_size(problem), index
    memset(f, 0, sizeof(Augmented))
    lay_out_objective(&f.pulse, arena, problem)
    f.multipliers, f.forces = take_doubles(arena, residuals), take_doubles(arena, residuals)
    f.change = take_doubles(arena, unknown_count(problem))
    for index in range(3):
        f.duals[index] = take_doubles(arena, most_rows(problem))
    objective.evaluate, objective.linearise = evaluate_augmented, linearise_augmented
    objective.factorise, objective.substitute = factorise_augmented, substitute_augmented
    objective.move, objective.correct = move_inside, correct
    objective.keep, objective.recall = keep_with_duals, recall_with_duals
