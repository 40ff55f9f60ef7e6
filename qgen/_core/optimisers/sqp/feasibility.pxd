"""The feasibility phase: Levenberg and Marquardt's method on the residuals, whatever the action."""

from libc.math cimport INFINITY

from qgen._core.ocp.evaluation cimport linearise
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport EXACT, WEIGHTED, Role
from qgen._core.optimisers.barrier cimport barrier_rise
from qgen._core.optimisers.sqp.direction cimport (
    ACTIVE_SET_ROUNDS, ROUNDNESS_ROUNDS, Direction, add_barrier, correct_for_roundness,
    factorise_damped, find_change, forget_errors, heed_limits, keep_trial, learn_errors,
    move_to_trial, recall_duals, recall_trial, set_damping, shortened, try_change,
)
from qgen._core.optimisers.sqp.state cimport Sqp, meets_goals, violation_of

cdef enum:
    ATTEMPTS = 25  # at one step, each with more damping
    CORRECTIONS = 4  # of one attempt

cdef extern from *:
    const double GOAL_WEIGHT_FALL "0.2"  # in each iteration in which the goals are met
    const double GOAL_WEIGHT_RISE "3.0"
    const double BARRIER_SHARE "0.015"  # of the violation beyond what the goals allow
    const double LEAST_EXCESS "0.01"  # that is at least this share of the whole violation
    const double AS_PREDICTED "1.1"  # a violation within this factor needs no correction
    const double WORTH_CORRECTING "0.05"  # the share of the predicted gain that one must bring
    const double NO_GAIN "1e-12"
    # Shares of its predicted gain that a step brings, and what each does to the damping.
    const double GOOD "0.75"
    const double FAIR "0.4"
    const double AFTER_GOOD "0.25"
    const double AFTER_FAIR "0.7"
    const double AFTER_POOR "2.0"
    const double AFTER_FAILURE "4.0"
    const double LEAST_DAMPING "1e-20"


cdef inline void weigh_targets(Model* model, Sqp* sqp) noexcept nogil:
    """A goal's residual may be unable to vanish, and least squares would then settle for missing
    the exact targets too. So the goals count for less and less while they are met."""
    cdef Py_ssize_t index
    cdef Role role
    if model.problem.goal and model.base.squared[<int> EXACT]:
        sqp.goal_weight *= GOAL_WEIGHT_FALL if meets_goals(model, &model.base) else GOAL_WEIGHT_RISE
        sqp.goal_weight = min(sqp.goal_weight, 1.0)
    for index in range(model.problem.target_count):
        role, model.lq.targets[index].stiffening = model.problem.targets[index].role, 0
        if role == WEIGHTED:
            model.lq.targets[index].penalty = not model.has_hard_targets
        else:
            model.lq.targets[index].penalty = 1 if role == EXACT else sqp.goal_weight


cdef inline double plan_feasibility_step(Model* model, Direction* step) noexcept nogil:
    """Returns the violation that the step is predicted to leave, with the barrier's rise."""
    cdef double sum = 0, entry
    cdef Py_ssize_t index
    forget_errors(model, step)
    for index in range(ACTIVE_SET_ROUNDS):
        if not factorise_damped(model, step):
            return INFINITY
        find_change(model, step)
        if not heed_limits(model, step, index == ACTIVE_SET_ROUNDS - 1):
            break
    for index in range(model.residuals):
        entry = model.base.residuals[index] + step.moved[index]
        sum += model.lq.targets[index // model.residual_size].penalty * entry * entry
    return sum + 2 * barrier_rise(model, step.duals, step.change)


cdef inline double try_feasibility_step(
    Model* model, Direction* step, const Sqp* sqp, double predicted
) noexcept nogil:
    """The step, corrected for as long as that pays. Returns the trial's violation."""
    cdef double best = INFINITY, found, before = violation_of(model, &model.base, sqp.goal_weight)
    cdef Py_ssize_t _
    for _ in range(ROUNDNESS_ROUNDS):
        if correct_for_roundness(model, step):
            find_change(model, step)
    for _ in range(CORRECTIONS):
        try_change(model, step)
        found = violation_of(model, &model.trial, sqp.goal_weight)
        found += 2 * model.barrier_weight * (model.trial.barrier - model.base.barrier)
        if not found < best:
            if best < before:
                recall_trial(model, step)
            break
        if found < AS_PREDICTED * predicted or (
            best - found < WORTH_CORRECTING * shortened(step, before - predicted)
        ):
            return found
        best = found
        keep_trial(model, step)
        learn_errors(model, step)
        find_change(model, step)
    return best


cdef inline bint lower_violation(Model* model, Direction* step, Sqp* sqp) noexcept nogil:
    """One iteration from the base. False if no step brings the targets nearer."""
    weigh_targets(model, sqp)
    cdef double before = violation_of(model, &model.base, sqp.goal_weight), predicted, found, ratio
    cdef Py_ssize_t _
    linearise(model, NULL)
    cdef double allowance = sqp.goal_weight * model.problem.goal * max(1, model.inequalities)
    cdef double excess = max(before - allowance, LEAST_EXCESS * before)
    add_barrier(model, sqp, BARRIER_SHARE * excess / max(1, model.limits.count))
    for _ in range(ATTEMPTS):
        set_damping(model, step, sqp.damping, sqp.damping / sqp.metric)
        recall_duals(model, step, sqp)
        predicted = plan_feasibility_step(model, step)
        sqp.decrement = before - predicted
        if 0 <= sqp.decrement < NO_GAIN * before:
            break
        found = INFINITY
        if sqp.decrement > 0:
            found = try_feasibility_step(model, step, sqp, predicted)
        if found < before:
            ratio = (before - found) / shortened(step, sqp.decrement)
            sqp.damping *= (
                AFTER_GOOD if ratio > GOOD else AFTER_FAIR if ratio > FAIR else AFTER_POOR
            )
            sqp.damping = max(sqp.damping, LEAST_DAMPING)
            move_to_trial(model, step, sqp)
            return True
        sqp.damping *= AFTER_FAILURE
    return False
