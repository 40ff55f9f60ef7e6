"""The SQP phase: lower the objective, and stay at the targets.

A step minimises the objective's quadratic model, with the exact Hessian of the Lagrangian, among
the pulses whose linearised residual has the allowed length. Corrections reuse its factorisation.
The damping acts on a step's size and hardly on its roughness, since wiggles barely move the state.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot, next_random
from qgen._core.kkt.border cimport solve
from qgen._core.ocp.evaluation cimport linearise
from qgen._core.ocp.model cimport Iterate, Model, is_minimax
from qgen._core.ocp.problem cimport ACTION, EXACT, WEIGHTED
from qgen._core.ocp.waveform cimport input_of
from qgen._core.optimisers.sqp.constraint cimport (
    find_normal_change, hold_constraint, leading_dot, set_costs,
)
from qgen._core.optimisers.sqp.direction cimport (
    ACTIVE_SET_ROUNDS, ROUNDNESS_ROUNDS, Direction, add_barrier, correct_for_roundness,
    damping_energy, factorise_damped, find_change, forget_errors, gain_of_active_bounds,
    heed_limits, keep_trial, learn_errors, move_to_trial, recall_duals, recall_trial, set_damping,
    shortened, try_change,
)
from qgen._core.optimisers.sqp.inequalities cimport inequalities_cost
from qgen._core.optimisers.sqp.state cimport Sqp, is_leading

cdef enum:
    ATTEMPTS = 40  # at one step, each with more damping
    RAISES = 4  # of the penalty, in one attempt
    CORRECTIONS = 8  # of one attempt
    LAST_CORRECTIONS = 3
    INVERSE_ITERATIONS = 30

cdef extern from *:
    # Curvature below this counts as none. That of the smoothness term is at least pi^2.
    const double FLAT "1e-3"
    const double LEAST_DAMPING "1e-5"
    const double ROUGHNESS_DAMPING "1e-4"  # beside that of a step's size
    const double DAMPING_SHARE "0.1"  # of an objective other than the action, for a unit of damping
    # The penalty is raised if more than this share of the allowed residual lies across the normal.
    const double MOST_ACROSS "0.8"
    const double RAISE "2.0"  # times what would just do
    const double MOST_RAISE "30.0"
    const double PENALTY_CHANGE "10.0"  # at most, from one step to the next
    const double SHRINKING "0.97"  # the share of a long squared residual that one step may remove
    const double NEAR "1.5"  # a trial's squared residual, beside the allowed one
    const double WORTH_CORRECTING "0.03"  # the share of the predicted gain that one must bring
    # Shares of its predicted gain that a step brings, and what each does to the damping.
    const double GOOD "0.7"
    const double FAIR "0.4"
    const double POOR "0.25"
    const double AFTER_GOOD "0.4"
    const double AFTER_FAIR "0.8"
    const double AFTER_POOR "2.0"
    const double AFTER_INDEFINITE "2.5"
    const double AFTER_FAILURE "4.0"
    # Off a saddle, in the inputs' natural sizes.
    const double LONGEST_ESCAPE "0.3"
    const double SHORTEST_ESCAPE "1e-3"
    const double ESCAPE_SHRINKING "4.0"
    const double IDLE_GAIN "1e-3"  # of the tolerance. With less, an escape is tried.
    const double LAST_RISE "1e-8"  # the share of the objective that the last step may add
    const double NOISE "1e-22"

cdef enum Progress:
    MOVED
    STATIONARY
    STUCK


cdef inline double lagrangian(
    const Model* model, const Sqp* sqp, const Iterate* point, double penalty
) noexcept nogil:
    """To first order it is the objective that the allowed residual would have."""
    cdef double value = inequalities_cost(model, sqp, point)
    value += 0 if is_minimax(model) else point.objective
    if model.leading != WEIGHTED:
        value += penalty * (point.squared[<int> model.leading] - sqp.allowed) / 2
    if model.leading != EXACT:
        value += sqp.exact_penalty * point.squared[<int> EXACT] / 2
    return value


cdef inline double merit(
    const Model* model, const Sqp* sqp, const Iterate* point, double penalty
) noexcept nogil:
    return lagrangian(model, sqp, point, penalty) + (
        model.cost_weight * point.parts[0] + model.barrier_weight * point.barrier
    )


cdef inline double predicted_fall(
    const Model* model, const Direction* step, double penalty
) noexcept nogil:
    """Of the merit. The step's own equations give the curvature along it."""
    cdef Py_ssize_t size = model.residual_size, index
    cdef const double* moved
    cdef double fall = damping_energy(model, step, step.change) + gain_of_active_bounds(model, step)
    cdef double slope
    fall -= dot(model.lq.gradient, step.change, model.unknowns) / 2
    for index in range(model.problem.target_count):
        moved = step.moved + index * size
        slope = dot(model.base.residuals + index * size, moved, size)
        if is_leading(model, index):
            fall += dot(step.multipliers + index * size, moved, size) / 2
            fall -= penalty * (slope + dot(moved, moved, size) / 2)
        else:
            fall -= model.lq.targets[index].penalty * slope / 2
    return fall


cdef inline double found_penalty(
    const Model* model, const Direction* step, const Sqp* sqp
) noexcept nogil:
    """That which would give the step's multipliers."""
    return sqrt(leading_dot(model, step.multipliers, step.multipliers) / sqp.allowed)


cdef inline bint plan_step(
    Model* model, Direction* step, Sqp* sqp, bint* is_settled
) noexcept nogil:
    """Find a step whose active set is settled, and whose penalty suffices. False if the Hessian
    is not positive definite."""
    cdef double across
    cdef Py_ssize_t rounds = 0, raises = 0
    forget_errors(model, step)
    recall_duals(model, step, sqp)
    while True:
        set_costs(model, sqp)
        if not factorise_damped(model, step):
            return False
        find_change(model, step)
        find_normal_change(model, step)
        across = hold_constraint(model, step, sqp)
        if across > MOST_ACROSS and raises < RAISES:
            sqp.penalty *= min(MOST_RAISE, RAISE * sqrt(across))
            memcpy(sqp.multipliers, step.multipliers, model.residuals * sizeof(double))
            raises += 1
            continue
        rounds += 1
        sqp.decrement = predicted_fall(model, step, found_penalty(model, step, sqp))
        is_settled[0] = not heed_limits(model, step, rounds == ACTIVE_SET_ROUNDS)
        if is_settled[0] or rounds == ACTIVE_SET_ROUNDS:
            return True


cdef inline void correct(Model* model, Direction* step, const Sqp* sqp) noexcept nogil:
    learn_errors(model, step)
    find_change(model, step)
    hold_constraint(model, step, sqp)


cdef inline double try_step(
    Model* model, Direction* step, const Sqp* sqp, double penalty, double gain
) noexcept nogil:
    """The step, corrected for as long as that pays. Returns the fall of the merit."""
    cdef double predicted
    cdef double before = merit(model, sqp, &model.base, penalty), best = -INFINITY, fall
    cdef bint is_near
    cdef Py_ssize_t _
    for _ in range(ROUNDNESS_ROUNDS):
        if correct_for_roundness(model, step):
            find_change(model, step)
            hold_constraint(model, step, sqp)
    for _ in range(CORRECTIONS):
        try_change(model, step)
        fall = before - merit(model, sqp, &model.trial, penalty)
        predicted = shortened(step, gain)
        if not fall > best:
            if best > 0:
                recall_trial(model, step)
            break
        is_near = model.leading == WEIGHTED or (
            model.trial.squared[<int> model.leading] < NEAR * sqp.allowed
        )
        if fall > 0 and (
            (is_near and fall > GOOD * predicted) or fall - best < WORTH_CORRECTING * predicted
        ):
            return fall
        best = fall
        keep_trial(model, step)
        correct(model, step, sqp)
    return best


cdef inline double try_escaping(
    Model* model, Direction* step, const Sqp* sqp, double penalty
) noexcept nogil:
    """From a saddle, where the gradient shows no way down: push along the softest mode, which
    inverse iteration finds. Returns the fall of the merit."""
    cdef Py_ssize_t count = model.unknowns, index, _
    cdef unsigned long long random = 1
    cdef double response = 1, fall = 0, length = LONGEST_ESCAPE, size
    cdef double* mode = step.change
    for index in range(count):
        mode[index] = next_random(&random) * model.problem.scales[input_of(&model.lq, index)]
    for _ in range(INVERSE_ITERATIONS):
        for index in range(count):
            mode[index] *= step.masses[input_of(&model.lq, index)] / response
            step.escape[index] = mode[index]
        memset(step.moved, 0, model.residuals * sizeof(double))
        solve(model, mode, step.moved)
        response = 0
        for index in range(count):
            size = model.problem.scales[input_of(&model.lq, index)]
            response = max(response, fabs(mode[index]) / size)
    while length > SHORTEST_ESCAPE and not fall > 0:
        forget_errors(model, step)
        add_scaled(model.lq.gradient, -length / response, step.escape, count)
        find_change(model, step)
        hold_constraint(model, step, sqp)
        fall = try_step(model, step, sqp, penalty, 0)
        add_scaled(model.lq.gradient, length / response, step.escape, count)
        length /= ESCAPE_SHRINKING
    return fall


cdef inline void accept(Model* model, Direction* step, Sqp* sqp, double penalty) noexcept nogil:
    move_to_trial(model, step, sqp)
    sqp.objective = lagrangian(model, sqp, &model.base, penalty)
    if is_minimax(model):
        sqp.objective = model.base.worst
    sqp.penalty = min(max(penalty, sqp.penalty / PENALTY_CHANGE), PENALTY_CHANGE * sqp.penalty)
    memcpy(sqp.multipliers, step.multipliers, model.residuals * sizeof(double))


cdef inline void take_last_step(
    Model* model, Direction* step, Sqp* sqp, double penalty
) noexcept nogil:
    """Its gain is too small to measure, but it puts the residual at its length."""
    cdef double before = merit(model, sqp, &model.base, penalty)
    cdef Py_ssize_t _
    for _ in range(LAST_CORRECTIONS):
        try_change(model, step)
        correct(model, step, sqp)
    if merit(model, sqp, &model.trial, penalty) <= before + LAST_RISE * model.base.scale:
        accept(model, step, sqp, penalty)


cdef inline double damping_unit(const Model* model, Direction* step) noexcept nogil:
    """The action of a pulse of natural size and of the base's shape."""
    cdef double least = INFINITY
    cdef Py_ssize_t j
    if model.problem.minimised != ACTION:
        return DAMPING_SHARE * model.base.scale
    for j in range(model.lq.controls):
        least = min(least, model.problem.scales[j] * model.problem.scales[j])
    set_damping(model, step, 0, 1)
    return (fabs(model.base.parts[0]) + least) / (damping_energy(model, step, model.base.z) + 1)


cdef inline Progress lower_objective(
    Model* model, Direction* step, Sqp* sqp, double tolerance, double flat
) noexcept nogil:
    """STATIONARY if the gain left is within the tolerance, and no curvature is below -`flat`."""
    cdef double squared = model.base.squared[<int> model.leading] * (model.leading != WEIGHTED)
    cdef double first_penalty = sqp.penalty, penalty, fall, ratio
    cdef bint is_settled, is_idle, was_indefinite = False, has_probed = False
    cdef Py_ssize_t failures = 0, _
    model.cost_weight = sqp.cost_weight
    linearise(model, sqp.multipliers)
    add_barrier(model, sqp, sqp.barrier_weight)
    cdef double unit = damping_unit(model, step)
    for _ in range(ATTEMPTS):
        # A residual that is too long shrinks by degrees, the slower the more steps have failed.
        sqp.allowed = max(sqp.level, squared * (1 - SHRINKING * 0.5 ** failures))
        sqp.penalty = first_penalty * sqrt(max(1.0, squared / sqp.allowed))
        set_damping(model, step, unit * sqp.damping, ROUGHNESS_DAMPING * unit * sqp.damping)
        if not plan_step(model, step, sqp, &is_settled):
            sqp.damping, was_indefinite = max(AFTER_INDEFINITE * sqp.damping, FLAT), True
            continue
        penalty = found_penalty(model, step, sqp)
        is_idle = is_settled and sqp.allowed == sqp.level and (
            fabs(sqp.decrement) <= tolerance * model.base.scale + NOISE
        )
        if is_idle and sqp.damping <= flat:
            take_last_step(model, step, sqp, penalty)
            return STATIONARY
        if is_idle and not has_probed:
            sqp.damping, has_probed = flat, True
            continue
        fall = try_step(model, step, sqp, penalty, sqp.decrement)
        if is_idle and not fall > IDLE_GAIN * tolerance * model.base.scale:
            fall = try_escaping(model, step, sqp, penalty)
            if not fall > 0:
                return STUCK
        if fall > 0:
            ratio = fall / shortened(step, sqp.decrement) if sqp.decrement > 0 else 1
            if not was_indefinite or ratio < POOR:
                sqp.damping *= (
                    AFTER_GOOD if ratio > GOOD else AFTER_FAIR if ratio > FAIR else AFTER_POOR
                )
            sqp.damping = max(sqp.damping, LEAST_DAMPING)
            accept(model, step, sqp, penalty)
            return MOVED
        sqp.damping, failures = max(AFTER_FAILURE * sqp.damping, FLAT), failures + 1
    return STUCK
