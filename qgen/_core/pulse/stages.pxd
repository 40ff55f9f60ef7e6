"""One start's way to a minimum: reach the targets, smooth loosely, then tighten."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from derived.solver.outcomes cimport (
    CONVERGED, ITERATION_LIMIT, NOT_FINITE, OUT_OF_REACH, STALLED, Outcome,
)
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run
from qgen._core.pulse.ceilings cimport begin_ceilings, ceilings_hold, update_ceilings
from qgen._core.pulse.descent cimport EXACTLY, Descent, meets_goals, meets_targets, shortfall
from qgen._core.pulse.engine cimport evaluate
from qgen._core.pulse.model cimport ACTION, EXACT, GOAL, INFIDELITY, Model
from qgen._core.pulse.reach cimport reach_once
from qgen._core.pulse.smooth cimport FLAT, MOVED, STATIONARY, STUCK, Progress, smooth_once
from qgen._core.pulse.steps cimport Step

cdef extern from *:
    # Exact targets are first held only so closely, which allows far longer steps.
    const double LOOSELY "1e-6"
    const double FIRST_GAP "0.03"
    const double SHARP "1e-7"  # the last width over which kinks are rounded off

cdef enum:
    PATIENCE = 15  # iterations in which there must be some progress


cdef inline double final_level(const Model* model) noexcept nogil:
    """A little inside what is allowed, so that any replay agrees that it is met."""
    return 0.999 * model.device.goal if model.leading == GOAL else EXACTLY / 2


cdef inline double final_gap(const Model* model) noexcept nogil:
    """The least duration or infidelity is only wanted within a small part of its margin."""
    return 1e-8 if model.device.aim == ACTION else 1e-5


cdef inline void set_weights(const Model* model, Descent* descent) noexcept nogil:
    cdef double allowance = descent.gap * (model.base.scale + 1e-14)
    descent.barrier_weight = allowance / max(1, model.device.limits.count)
    if model.device.aim != ACTION:
        descent.smoothness_weight = allowance / (model.base.parts[0] + 1)


cdef inline void take_stock(const Model* model, Descent* descent) noexcept nogil:
    memcpy(descent.u, model.base.u, model.unknowns * sizeof(double))
    descent.shortfall = shortfall(model, &model.base)
    if not descent.is_smoothing:
        descent.action = model.base.action
    if meets_targets(model, &model.base) and model.base.action < descent.best_action:
        memcpy(descent.best, model.base.u, model.unknowns * sizeof(double))
        descent.best_action = model.base.action


cdef inline bint is_near_ceilings(const Model* model, double factor) noexcept nogil:
    """Smoothing holds each ceiling in its own right, and can get where least squares cannot."""
    return model.ceilings and model.base.worst <= factor * model.device.goal and (
        model.base.squared[<int> EXACT] <= LOOSELY / 100
    )


cdef inline bint has_arrived(const Model* model, const Descent* descent) noexcept nogil:
    """With only weighted targets: once they cost less than the rest."""
    if not model.has_hard_targets:
        return descent.is_warm or (
            model.base.parts[1 + model.device.terms.count] <= model.base.scale / 2
        )
    if descent.is_warm and model.ceilings > 1 and is_near_ceilings(model, 1.5):
        return True
    return meets_targets(model, &model.base) and (
        model.base.squared[<int> GOAL] <= 0.999 * model.device.goal
    )


cdef inline void begin_smoothing(const Model* model, Descent* descent) noexcept nogil:
    descent.is_smoothing, descent.damping = True, 1 if descent.is_warm else 1e3
    descent.level = final_level(model) if model.leading == GOAL else LOOSELY
    if model.leading != GOAL and descent.is_warm:  # near a limit there is less leeway than that
        descent.level = 1e-3 * LOOSELY
    descent.penalty = (model.base.scale + 1e-6) / sqrt(descent.level)
    descent.exact_penalty = (model.base.scale + 1e-6) / sqrt(LOOSELY)
    begin_ceilings(model, descent)
    set_weights(model, descent)


cdef inline bint is_last_stage(const Model* model, const Descent* descent) noexcept nogil:
    return (
        descent.level == final_level(model) and descent.smoothing <= SHARP
        and descent.gap <= final_gap(model)
        and (not model.ceilings or ceilings_hold(model, descent))
        and (model.leading == EXACT or model.base.squared[<int> EXACT] <= EXACTLY)
    )


cdef inline void tighten(Model* model, Descent* descent) noexcept nogil:
    if model.ceilings and not update_ceilings(model, descent):
        descent.setbacks += 1
        return
    descent.gap = min(descent.gap, max(final_gap(model), descent.gap / 10.01))
    descent.level = max(final_level(model), min(descent.level, descent.gap * descent.gap))
    if descent.gap <= final_gap(model):
        descent.level = final_level(model)
    set_weights(model, descent)
    descent.smoothing = min(descent.smoothing, max(SHARP, descent.smoothing / 10))
    if model.leading != EXACT and model.base.squared[<int> EXACT] > EXACTLY:
        descent.exact_penalty *= 20
    model.smoothing = descent.smoothing
    evaluate(model, &model.base)


cdef inline void settle(
    Model* model, Step* step, Descent* descent, Py_ssize_t limit
) noexcept nogil:
    """Put a pulse that is near its targets onto them: an exact one to rounding, if that is free."""
    cdef double action = model.base.action + 1e-5 * model.base.scale, damping = descent.damping
    cdef bint was_met
    cdef Py_ssize_t _
    descent.damping, descent.metric = 1e-9, 1
    if model.base.squared[<int> EXACT]:
        descent.goal_weight = 1e-18 if meets_goals(model, &model.base) else 1e-6
    for _ in range(limit * model.has_hard_targets):
        was_met = meets_targets(model, &model.base)
        if was_met and (model.leading == GOAL or model.base.squared[<int> EXACT] < 1e-24):
            break
        if not reach_once(model, step, descent):
            break
        if was_met and (model.base.action > action or not meets_goals(model, &model.base)):
            model.base, model.trial = model.trial, model.base
            break
    descent.damping = damping
    take_stock(model, descent)


cdef inline Outcome reach(Model* model, Step* step, Descent* descent, Run* run) noexcept nogil:
    """One iteration."""
    cdef bint goes_on = reach_once(model, step, descent)
    cdef double left = shortfall(model, &model.base)
    if model.device.goal and meets_goals(model, &model.base):
        left = model.base.squared[<int> EXACT]
    if run.iterations % PATIENCE == PATIENCE - 1:
        goes_on = goes_on and left < 0.95 * descent.milestone and model.has_hard_targets
        descent.milestone = left
    if goes_on or has_arrived(model, descent):
        return ITERATION_LIMIT
    cdef bint is_near = descent.is_warm or model.base.squared[<int> EXACT] > 0
    is_near = is_near and is_near_ceilings(model, 3)
    if not is_near and (model.device.goal or (model.leading == EXACT and left > LOOSELY / 100)):
        return OUT_OF_REACH
    begin_smoothing(model, descent)
    return ITERATION_LIMIT


cdef inline Outcome smooth(Model* model, Step* step, Descent* descent, Run* run) noexcept nogil:
    """One iteration."""
    cdef bint is_last = is_last_stage(model, descent)
    cdef double tolerance = descent.gap / 10 if descent.gap else 1e-9 if is_last else 1e-5
    if descent.smoothing > SHARP:  # the next, narrower rounding must find the path within it
        tolerance = min(tolerance, 1e-5 * descent.smoothing)
    cdef Progress progress = smooth_once(model, step, descent, tolerance, FLAT if is_last else 1)
    if progress == MOVED and run.iterations % PATIENCE == 0:
        if fabs(descent.milestone - descent.action) < 1e-8 * model.base.scale:
            progress = STUCK
        descent.milestone = descent.action
    if model.device.aim == INFIDELITY and model.base.action < EXACTLY:
        return CONVERGED
    if descent.penalty > 1e15 * (model.base.scale + 1e-6):  # the targets are slipping away
        progress, descent.action = STUCK, INFINITY
    if progress == MOVED:
        return ITERATION_LIMIT
    is_last = is_last and (not model.ceilings or ceilings_hold(model, descent))
    if is_last or descent.setbacks > 25 or (
        max(descent.penalty, descent.exact_penalty) > 1e15 * (model.base.scale + 1e-6)
    ):
        settle(model, step, descent, 12)
        if progress == STATIONARY and is_last and meets_targets(model, &model.base):
            return CONVERGED
        return STALLED
    descent.damping = min(descent.damping, 1e3)
    tighten(model, descent)
    return ITERATION_LIMIT


cdef inline Outcome advance(
    Model* model, Step* step, Descent* descent, Run* run, bint only_reach
) noexcept nogil:
    """From the base, up to the run's limit. ITERATION_LIMIT says that it can go on."""
    cdef Outcome outcome = ITERATION_LIMIT
    cdef double* record
    take_stock(model, descent)
    while outcome == ITERATION_LIMIT:
        if not descent.is_smoothing and has_arrived(model, descent):
            begin_smoothing(model, descent)
        if run.cancelled[0] or run.iterations >= run.limit or (only_reach and descent.is_smoothing):
            break
        if descent.is_smoothing and not isfinite(model.base.action):
            return NOT_FINITE
        record = run.history + HISTORY_COLUMNS * run.iterations
        record[0] = model.base.action
        outcome = (smooth if descent.is_smoothing else reach)(model, step, descent, run)
        record[1], record[2], record[3] = descent.decrement, descent.damping, 1
        run.iterations += 1
        take_stock(model, descent)
    return outcome
