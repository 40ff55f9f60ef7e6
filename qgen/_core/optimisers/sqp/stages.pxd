"""One start's way to a minimum: meet the targets, optimise loosely, and then ever more tightly."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from derived.solver.outcomes cimport (
    CONVERGED, ITERATION_LIMIT, NOT_FINITE, OUT_OF_REACH, STALLED, Outcome,
)
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport ACTION, EXACT, GOAL, INFIDELITY, ControlProblem
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run
from qgen._core.optimisers.sqp.direction cimport Direction, evaluate_with_barrier
from qgen._core.optimisers.sqp.feasibility cimport lower_violation
from qgen._core.optimisers.sqp.inequalities cimport (
    begin_inequalities, inequalities_hold, update_inequalities,
)
from qgen._core.optimisers.sqp.iteration cimport (
    FLAT, MOVED, STATIONARY, STUCK, Progress, lower_objective,
)
from qgen._core.optimisers.sqp.state cimport (
    EXACTLY, LEAST_SCALE, Sqp, meets_goals, meets_targets, violation_of,
)

cdef enum:
    PATIENCE = 15  # iterations in which there must be some progress
    SETBACKS = 25
    SETTLING_STEPS = 12

cdef extern from *:
    # Squared residuals. Exact targets are first held only LOOSELY, which allows far longer steps.
    const double LOOSELY "1e-6"
    const double NEARLY_EXACT "1e-8"
    const double WARM_LEVEL "1e-9"
    const double SETTLED "1e-24"
    # Multiples of the goal: that a result has, that ends a warm start's feasibility phase, and that
    # is still worth an SQP phase when that phase has stalled.
    const double WITHIN_GOAL "0.999"
    const double NEAR_GOALS "1.5"
    const double WORTH_TRYING "3.0"
    const double PROGRESS "0.95"  # what PATIENCE iterations may leave of the violation
    const double STANDSTILL "1e-8"  # the share of the objective that they must gain
    # The share of the objective that the barrier may cost.
    const double FIRST_GAP "0.03"
    const double GAP_FALL "10.01"  # so that rounding adds no stage
    const double LAST_GAP "1e-8"
    const double LAST_LOOSE_GAP "1e-5"
    const double NO_SCALE "1e-14"
    # The share of the objective that a stage may leave to gain.
    const double GAP_TOLERANCE "0.1"  # of its gap, if it has one
    const double TOLERANCE "1e-5"
    const double LAST_TOLERANCE "1e-9"
    const double NEARLY_FLAT "1.0"  # the negative curvature that any but the last may leave
    # The width over which kinks are rounded off.
    const double FIRST_SMOOTHING "1e-2"
    const double SMOOTHING_FALL "10.0"
    const double SHARP "1e-7"
    # The damping with which each phase begins.
    const double FEASIBILITY_DAMPING "0.1"
    const double COLD_DAMPING "1e3"
    const double WARM_DAMPING "1.0"
    const double SETTLING_DAMPING "1e-9"
    const double SETTLING_RISE "1e-5"  # the share of the objective that settling may add
    # Beside exact targets, while settling.
    const double GOAL_WEIGHT "1e-6"
    const double MET_GOAL_WEIGHT "1e-18"
    const double EXACT_PENALTY_RISE "20.0"  # from one stage to the next
    const double HOPELESS_PENALTY "1e15"  # beside the objective


cdef inline void begin_start(
    const ControlProblem* problem, Sqp* sqp, double metric, double warm_gap, bint has_barrier
) noexcept nogil:
    """It is cold if `warm_gap` is 0."""
    sqp.is_warm = warm_gap > 0
    if has_barrier or problem.headroom or problem.minimised != ACTION:
        sqp.gap = warm_gap or FIRST_GAP
    sqp.best_objective = sqp.objective = sqp.violation = INFINITY
    sqp.earlier_violation = sqp.earlier_objective = INFINITY
    sqp.damping, sqp.metric, sqp.goal_weight = FEASIBILITY_DAMPING, metric, 1
    sqp.smoothing = FIRST_SMOOTHING if problem.terms.kinked else SHARP


cdef inline double final_level(const Model* model) noexcept nogil:
    """A little inside what is allowed, so that any replay agrees that it is met."""
    return WITHIN_GOAL * model.problem.goal if model.leading == GOAL else EXACTLY / 2


cdef inline double final_gap(const Model* model) noexcept nogil:
    """The least duration or infidelity is only wanted within a small part of its margin."""
    return LAST_GAP if model.problem.minimised == ACTION else LAST_LOOSE_GAP


cdef inline void set_weights(const Model* model, Sqp* sqp) noexcept nogil:
    cdef double allowance = sqp.gap * (model.base.scale + NO_SCALE)
    sqp.barrier_weight = allowance / max(1, model.limits.count)
    if model.problem.minimised != ACTION:
        sqp.cost_weight = allowance / (model.base.parts[0] + 1)


cdef inline void take_stock(const Model* model, Sqp* sqp) noexcept nogil:
    memcpy(sqp.z, model.base.z, model.unknowns * sizeof(double))
    sqp.violation = violation_of(model, &model.base, 1)
    if not sqp.is_optimising:
        sqp.objective = model.base.objective
    if meets_targets(model, &model.base) and model.base.objective < sqp.best_objective:
        memcpy(sqp.best, model.base.z, model.unknowns * sizeof(double))
        sqp.best_objective = model.base.objective


cdef inline bint is_near_goals(const Model* model, double factor) noexcept nogil:
    """The SQP phase holds each inequality on its own, and can get where least squares cannot."""
    return model.inequalities and model.base.worst <= factor * model.problem.goal and (
        model.base.squared[<int> EXACT] <= NEARLY_EXACT
    )


cdef inline bint has_arrived(const Model* model, const Sqp* sqp) noexcept nogil:
    """With only weighted targets: once they cost less than the rest."""
    if not model.has_hard_targets:
        return sqp.is_warm or (
            model.base.parts[1 + model.problem.terms.count] <= model.base.scale / 2
        )
    if sqp.is_warm and model.inequalities > 1 and is_near_goals(model, NEAR_GOALS):
        return True
    return meets_targets(model, &model.base) and (
        model.base.squared[<int> GOAL] <= WITHIN_GOAL * model.problem.goal
    )


cdef inline void begin_optimising(const Model* model, Sqp* sqp) noexcept nogil:
    sqp.is_optimising, sqp.damping = True, WARM_DAMPING if sqp.is_warm else COLD_DAMPING
    sqp.level = final_level(model) if model.leading == GOAL else LOOSELY
    if model.leading != GOAL and sqp.is_warm:  # near a limit there is less leeway than that
        sqp.level = WARM_LEVEL
    sqp.penalty = (model.base.scale + LEAST_SCALE) / sqrt(sqp.level)
    sqp.exact_penalty = (model.base.scale + LEAST_SCALE) / sqrt(LOOSELY)
    begin_inequalities(model, sqp)
    set_weights(model, sqp)


cdef inline bint is_last_stage(const Model* model, const Sqp* sqp) noexcept nogil:
    return (
        sqp.level == final_level(model) and sqp.smoothing <= SHARP
        and sqp.gap <= final_gap(model)
        and (not model.inequalities or inequalities_hold(model, sqp))
        and (model.leading == EXACT or model.base.squared[<int> EXACT] <= EXACTLY)
    )


cdef inline void tighten(Model* model, Sqp* sqp) noexcept nogil:
    if model.inequalities and not update_inequalities(model, sqp):
        sqp.setbacks += 1
        return
    sqp.gap = min(sqp.gap, max(final_gap(model), sqp.gap / GAP_FALL))
    sqp.level = max(final_level(model), min(sqp.level, sqp.gap * sqp.gap))
    if sqp.gap <= final_gap(model):
        sqp.level = final_level(model)
    set_weights(model, sqp)
    sqp.smoothing = min(sqp.smoothing, max(SHARP, sqp.smoothing / SMOOTHING_FALL))
    if model.leading != EXACT and model.base.squared[<int> EXACT] > EXACTLY:
        sqp.exact_penalty *= EXACT_PENALTY_RISE
    model.smoothing = sqp.smoothing
    evaluate_with_barrier(model, &model.base)


cdef inline void settle(
    Model* model, Direction* step, Sqp* sqp, Py_ssize_t limit
) noexcept nogil:
    """Put a pulse that is near its targets onto them: an exact one to rounding, if that is free."""
    cdef double highest = model.base.objective + SETTLING_RISE * model.base.scale
    cdef double damping = sqp.damping
    cdef bint was_met
    cdef Py_ssize_t _
    sqp.damping, sqp.metric = SETTLING_DAMPING, 1
    if model.base.squared[<int> EXACT]:
        sqp.goal_weight = MET_GOAL_WEIGHT if meets_goals(model, &model.base) else GOAL_WEIGHT
    for _ in range(limit * model.has_hard_targets):
        was_met = meets_targets(model, &model.base)
        if was_met and (model.leading == GOAL or model.base.squared[<int> EXACT] < SETTLED):
            break
        if not lower_violation(model, step, sqp):
            break
        if was_met and (model.base.objective > highest or not meets_goals(model, &model.base)):
            model.base, model.trial = model.trial, model.base
            break
    sqp.damping = damping
    take_stock(model, sqp)


cdef inline Outcome seek_feasibility(
    Model* model, Direction* step, Sqp* sqp, Run* run
) noexcept nogil:
    """One iteration."""
    cdef bint goes_on = lower_violation(model, step, sqp)
    cdef double left = violation_of(model, &model.base, 1)
    if model.problem.goal and meets_goals(model, &model.base):
        left = model.base.squared[<int> EXACT]
    if run.iterations % PATIENCE == PATIENCE - 1:
        goes_on = goes_on and left < PROGRESS * sqp.earlier_violation and model.has_hard_targets
        sqp.earlier_violation = left
    if goes_on or has_arrived(model, sqp):
        return ITERATION_LIMIT
    cdef bint is_near = sqp.is_warm or model.base.squared[<int> EXACT] > 0
    is_near = is_near and is_near_goals(model, WORTH_TRYING)
    if not is_near and (model.problem.goal or (model.leading == EXACT and left > NEARLY_EXACT)):
        return OUT_OF_REACH
    begin_optimising(model, sqp)
    return ITERATION_LIMIT


cdef inline Outcome optimise(Model* model, Direction* step, Sqp* sqp, Run* run) noexcept nogil:
    """One iteration."""
    cdef bint is_last = is_last_stage(model, sqp)
    cdef double tolerance = GAP_TOLERANCE * sqp.gap or (LAST_TOLERANCE if is_last else TOLERANCE)
    if sqp.smoothing > SHARP:  # the next, narrower rounding must find the path within it
        tolerance = min(tolerance, TOLERANCE * sqp.smoothing)
    cdef Progress progress = lower_objective(
        model, step, sqp, tolerance, FLAT if is_last else NEARLY_FLAT
    )
    if progress == MOVED and run.iterations % PATIENCE == 0:
        if fabs(sqp.earlier_objective - sqp.objective) < STANDSTILL * model.base.scale:
            progress = STUCK
        sqp.earlier_objective = sqp.objective
    if model.problem.minimised == INFIDELITY and model.base.objective < EXACTLY:
        return CONVERGED
    cdef double hopeless = HOPELESS_PENALTY * (model.base.scale + LEAST_SCALE)
    if sqp.penalty > hopeless:  # the targets are slipping away
        progress, sqp.objective = STUCK, INFINITY
    if progress == MOVED:
        return ITERATION_LIMIT
    is_last = is_last and (not model.inequalities or inequalities_hold(model, sqp))
    if is_last or sqp.setbacks > SETBACKS or max(sqp.penalty, sqp.exact_penalty) > hopeless:
        settle(model, step, sqp, SETTLING_STEPS)
        if progress == STATIONARY and is_last and meets_targets(model, &model.base):
            return CONVERGED
        return STALLED
    sqp.damping = min(sqp.damping, COLD_DAMPING)
    tighten(model, sqp)
    return ITERATION_LIMIT


cdef inline Outcome advance(
    Model* model, Direction* step, Sqp* sqp, Run* run, bint until_feasible
) noexcept nogil:
    """From the base, up to the run's limit. ITERATION_LIMIT says that it can go on."""
    cdef Outcome outcome = ITERATION_LIMIT
    cdef double* record
    take_stock(model, sqp)
    while outcome == ITERATION_LIMIT:
        if not sqp.is_optimising and has_arrived(model, sqp):
            begin_optimising(model, sqp)
        if run.cancelled[0] or run.iterations >= run.limit:
            break
        if until_feasible and sqp.is_optimising:
            break
        if sqp.is_optimising and not isfinite(model.base.objective):
            return NOT_FINITE
        record = run.history + HISTORY_COLUMNS * run.iterations
        record[0] = model.base.objective
        outcome = (optimise if sqp.is_optimising else seek_feasibility)(model, step, sqp, run)
        record[1], record[2], record[3] = sqp.decrement, sqp.damping, 1
        run.iterations += 1
        take_stock(model, sqp)
    return outcome
