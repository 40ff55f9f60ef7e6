"""Meet the targets, whatever the action: Levenberg and Marquardt's method on the residuals."""

from libc.math cimport INFINITY

from qgen._core.pulse.barrier cimport barrier_rise
from qgen._core.pulse.descent cimport (
    Descent, add_barrier, meets_goals, move_to_trial, recall_duals, weighted_shortfall,
)
from qgen._core.pulse.engine cimport linearise
from qgen._core.pulse.model cimport EXACT, WEIGHTED, Kind, Model
from qgen._core.pulse.steps cimport (
    BENDING_ROUNDS, PINNING_ROUNDS, Step, factorise_damped, find_change, forget_errors, heed_limits,
    keep_trial, learn_bends, learn_errors, recall_trial, set_damping, shortened, try_change,
)


cdef inline void weigh_targets(Model* model, Descent* descent) noexcept nogil:
    """A goal's residual may be unable to vanish, and least squares would then settle for missing
    the exact targets too. So the goals count for less and less while they are met."""
    cdef Py_ssize_t index
    cdef Kind kind
    if model.device.goal and model.base.squared[<int> EXACT]:
        descent.goal_weight *= 0.2 if meets_goals(model, &model.base) else 3
        descent.goal_weight = min(descent.goal_weight, 1.0)
    for index in range(model.device.target_count):
        kind, model.linearised[index].stiffening = model.device.targets[index].kind, 0
        if kind == WEIGHTED:
            model.linearised[index].penalty = not model.has_hard_targets
        else:
            model.linearised[index].penalty = 1 if kind == EXACT else descent.goal_weight


cdef inline double plan_reaching(Model* model, Step* step) noexcept nogil:
    """Returns the shortfall that the step is predicted to leave, with the barrier's rise."""
    cdef double sum = 0, entry
    cdef Py_ssize_t index
    forget_errors(model, step)
    for index in range(PINNING_ROUNDS):
        if not factorise_damped(model, step):
            return INFINITY
        find_change(model, step)
        if not heed_limits(model, step, index == PINNING_ROUNDS - 1):
            break
    for index in range(step.size):
        entry = model.base.residuals[index] + step.moved[index]
        sum += model.linearised[index // model.states].penalty * entry * entry
    return sum + 2 * barrier_rise(
        &model.device.limits, model.barrier_weight, model.base.u, model.base.slacks, step.duals,
        step.change,
    )


cdef inline double try_reaching(
    Model* model, Step* step, const Descent* descent, double predicted
) noexcept nogil:
    """The step, corrected for as long as that pays. Returns the trial's shortfall."""
    cdef double best = INFINITY, found, before = weighted_shortfall(model, descent, &model.base)
    cdef Py_ssize_t _
    for _ in range(BENDING_ROUNDS):
        if learn_bends(model, step):
            find_change(model, step)
    for _ in range(4):
        try_change(model, step)
        found = weighted_shortfall(model, descent, &model.trial)
        found += 2 * model.barrier_weight * (model.trial.barrier - model.base.barrier)
        if not found < best:
            if best < before:
                recall_trial(model, step)
            break
        if best - found < 0.05 * shortened(step, before - predicted) or found < 1.1 * predicted:
            return found
        best = found
        keep_trial(model, step)
        learn_errors(model, step)
        find_change(model, step)
    return best


cdef inline bint reach_once(Model* model, Step* step, Descent* descent) noexcept nogil:
    """One iteration from the base. False if no step brings the targets nearer."""
    weigh_targets(model, descent)
    cdef double before = weighted_shortfall(model, descent, &model.base), predicted, found, ratio
    cdef Py_ssize_t _
    linearise(model, NULL)
    cdef double allowance = descent.goal_weight * model.device.goal * max(1, model.ceilings)
    cdef double excess = max(before - allowance, before / 100)
    add_barrier(model, descent, 0.015 * excess / max(1, model.device.limits.count))
    step.is_curved = False
    for _ in range(25):
        set_damping(model, step, descent.damping, descent.damping / descent.metric)
        recall_duals(model, step, descent)
        predicted = plan_reaching(model, step)
        descent.decrement = before - predicted
        if 0 <= descent.decrement < 1e-12 * before:
            break
        found = try_reaching(model, step, descent, predicted) if descent.decrement > 0 else INFINITY
        if found < before:
            ratio = (before - found) / shortened(step, descent.decrement)
            descent.damping *= 0.25 if ratio > 0.75 else 0.7 if ratio > 0.4 else 2
            descent.damping = max(descent.damping, 1e-20)
            move_to_trial(model, step, descent)
            return True
        descent.damping *= 4
    return False
