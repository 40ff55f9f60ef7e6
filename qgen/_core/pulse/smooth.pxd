"""Lower the action, and stay at the targets.

A step minimises the action's quadratic model, with the exact Hessian of the Lagrangian, among the
pulses whose linearised residual has the allowed length. Corrections then reuse its factorisation.
The damping acts on a step's size and hardly on its roughness, since wiggles barely move the state.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot, next_random
from qgen._core.pulse.ceilings cimport ceilings_cost
from qgen._core.pulse.constraint cimport (
    find_normal_change, hold_constraint, leading_dot, set_costs,
)
from qgen._core.pulse.descent cimport (
    Descent, add_barrier, is_leading, move_to_trial, recall_duals,
)
from qgen._core.pulse.engine cimport linearise, respond
from qgen._core.pulse.model cimport ACTION, EXACT, WEIGHTED, Model, Point, is_minimax
from qgen._core.pulse.steps cimport (
    BENDING_ROUNDS, PINNING_ROUNDS, Step, damping_energy, factorise_damped, find_change,
    forget_errors, heed_limits, keep_trial, learn_bends, learn_errors, recall_trial, set_damping,
    shortened, spring_work, try_change,
)

cdef extern from *:
    # Curvature below this counts as none. That of the smoothness term is at least pi^2.
    const double FLAT "1e-3"

cdef enum Progress:
    MOVED
    STATIONARY
    STUCK


cdef inline double lagrangian(
    const Model* model, const Descent* descent, const Point* point, double penalty
) noexcept nogil:
    """To first order it is the action that the allowed residual would have."""
    cdef double value = ceilings_cost(model, descent, point)
    value += 0 if is_minimax(model) else point.action
    if model.leading != WEIGHTED:
        value += penalty * (point.squared[<int> model.leading] - descent.allowed) / 2
    if model.leading != EXACT:
        value += descent.exact_penalty * point.squared[<int> EXACT] / 2
    return value


cdef inline double merit(
    const Model* model, const Descent* descent, const Point* point, double penalty
) noexcept nogil:
    return lagrangian(model, descent, point, penalty) + (
        model.smoothness_weight * point.parts[0] + model.barrier_weight * point.barrier
    )


cdef inline double predicted_fall(
    const Model* model, const Step* step, double penalty
) noexcept nogil:
    """Of the merit. The step's own equations give the curvature along it."""
    cdef Py_ssize_t size = model.states, index
    cdef const double* moved
    cdef double fall = damping_energy(model, step, step.change) + spring_work(model, step), slope
    fall -= dot(model.gradient, step.change, model.unknowns) / 2
    for index in range(model.device.target_count):
        moved = step.moved + index * size
        slope = dot(model.base.residuals + index * size, moved, size)
        if is_leading(model, index):
            fall += dot(step.multipliers + index * size, moved, size) / 2
            fall -= penalty * (slope + dot(moved, moved, size) / 2)
        else:
            fall -= model.linearised[index].penalty * slope / 2
    return fall


cdef inline double found_penalty(
    const Model* model, const Step* step, const Descent* descent
) noexcept nogil:
    """That which would give the step's multipliers."""
    return sqrt(leading_dot(model, step.multipliers, step.multipliers) / descent.allowed)


cdef inline bint plan_smoothing(
    Model* model, Step* step, Descent* descent, bint* is_settled
) noexcept nogil:
    """Find a step whose pins hold, and whose penalty suffices. False without positive curvature."""
    cdef double across
    cdef Py_ssize_t rounds = 0, raises = 0
    forget_errors(model, step)
    recall_duals(model, step, descent)
    while True:
        set_costs(model, descent)
        if not factorise_damped(model, step):
            return False
        find_change(model, step)
        find_normal_change(model, step)
        across = hold_constraint(model, step, descent)
        if across > 0.8 and raises < 4:
            descent.penalty *= min(30.0, 2 * sqrt(across))
            memcpy(descent.multipliers, step.multipliers, step.size * sizeof(double))
            raises += 1
            continue
        rounds += 1
        descent.decrement = predicted_fall(model, step, found_penalty(model, step, descent))
        is_settled[0] = not heed_limits(model, step, rounds == PINNING_ROUNDS)
        if is_settled[0] or rounds == PINNING_ROUNDS:
            return True


cdef inline void correct(Model* model, Step* step, const Descent* descent) noexcept nogil:
    learn_errors(model, step)
    find_change(model, step)
    hold_constraint(model, step, descent)


cdef inline double try_smoothing(
    Model* model, Step* step, const Descent* descent, double penalty, double gain
) noexcept nogil:
    """The step, corrected for as long as that pays. Returns the fall of the merit."""
    cdef double predicted
    cdef double before = merit(model, descent, &model.base, penalty), best = -INFINITY, fall
    cdef bint is_near
    cdef Py_ssize_t _
    for _ in range(BENDING_ROUNDS):
        if learn_bends(model, step):
            find_change(model, step)
            hold_constraint(model, step, descent)
    for _ in range(8):
        try_change(model, step)
        fall = before - merit(model, descent, &model.trial, penalty)
        predicted = shortened(step, gain)
        if not fall > best:
            if best > 0:
                recall_trial(model, step)
            break
        is_near = model.leading == WEIGHTED or (
            model.trial.squared[<int> model.leading] < 1.5 * descent.allowed
        )
        if fall > 0 and ((is_near and fall > 0.7 * predicted) or fall - best < 0.03 * predicted):
            return fall
        best = fall
        keep_trial(model, step)
        correct(model, step, descent)
    return best


cdef inline double try_escaping(
    Model* model, Step* step, const Descent* descent, double penalty
) noexcept nogil:
    """From a saddle, where the gradient shows no way down: push along the softest mode, which
    inverse iteration finds. Returns the fall of the merit."""
    cdef Py_ssize_t count = model.unknowns, m = model.recursion.controls, index, _
    cdef unsigned long long random = 1
    cdef double response = 1, fall = 0, length = 0.3
    cdef double* mode = step.change
    for index in range(count):
        mode[index] = next_random(&random) * model.device.scales[index % m]
    for _ in range(30):
        for index in range(count):
            step.push[index] = mode[index] = mode[index] * step.masses[index % m] / response
        memset(step.moved, 0, step.size * sizeof(double))
        respond(model, mode, step.moved)
        response = 0
        for index in range(count):
            response = max(response, fabs(mode[index]) / model.device.scales[index % m])
    while length > 1e-3 and not fall > 0:
        forget_errors(model, step)
        add_scaled(model.gradient, -length / response, step.push, count)
        find_change(model, step)
        hold_constraint(model, step, descent)
        fall = try_smoothing(model, step, descent, penalty, 0)
        add_scaled(model.gradient, length / response, step.push, count)
        length /= 4
    return fall


cdef inline void accept(Model* model, Step* step, Descent* descent, double penalty) noexcept nogil:
    move_to_trial(model, step, descent)
    descent.action = lagrangian(model, descent, &model.base, penalty)
    if is_minimax(model):
        descent.action = model.base.worst
    descent.penalty = min(max(penalty, descent.penalty / 10), 10 * descent.penalty)
    memcpy(descent.multipliers, step.multipliers, step.size * sizeof(double))


cdef inline void take_last_step(
    Model* model, Step* step, Descent* descent, double penalty
) noexcept nogil:
    """Its gain is too small to measure, but it puts the residual at its length."""
    cdef double before = merit(model, descent, &model.base, penalty)
    cdef Py_ssize_t _
    for _ in range(3):
        try_change(model, step)
        correct(model, step, descent)
    if merit(model, descent, &model.trial, penalty) <= before + 1e-8 * model.base.scale:
        accept(model, step, descent, penalty)


cdef inline double damping_unit(const Model* model, Step* step) noexcept nogil:
    """The action of a pulse of natural size and of the base's shape."""
    cdef double least = INFINITY
    cdef Py_ssize_t j
    if model.device.aim != ACTION:
        return model.base.scale / 10
    for j in range(model.recursion.controls):
        least = min(least, model.device.scales[j] * model.device.scales[j])
    set_damping(model, step, 0, 1)
    return (fabs(model.base.parts[0]) + least) / (damping_energy(model, step, model.base.u) + 1)


cdef inline Progress smooth_once(
    Model* model, Step* step, Descent* descent, double tolerance, double flat
) noexcept nogil:
    """STATIONARY if the gain left is within the tolerance, and no curvature is below -`flat`."""
    cdef double squared = model.base.squared[<int> model.leading] * (model.leading != WEIGHTED)
    cdef double first_penalty = descent.penalty, penalty, fall, ratio, noise = 1e-22
    cdef bint is_settled, is_idle, was_indefinite = False, has_probed = False
    cdef Py_ssize_t failures = 0, _
    model.smoothness_weight = descent.smoothness_weight
    linearise(model, descent.multipliers)
    add_barrier(model, descent, descent.barrier_weight)
    step.is_curved = True
    cdef double unit = damping_unit(model, step)
    for _ in range(40):
        # A residual that is too long shrinks by degrees, the slower the more steps have failed.
        descent.allowed = max(descent.level, squared * (1 - 0.97 * 0.5 ** failures))
        descent.penalty = first_penalty * sqrt(max(1.0, squared / descent.allowed))
        set_damping(model, step, unit * descent.damping, 1e-4 * unit * descent.damping)
        if not plan_smoothing(model, step, descent, &is_settled):
            descent.damping, was_indefinite = max(2.5 * descent.damping, FLAT), True
            continue
        penalty = found_penalty(model, step, descent)
        is_idle = is_settled and descent.allowed == descent.level and (
            fabs(descent.decrement) <= tolerance * model.base.scale + noise
        )
        if is_idle and descent.damping <= flat:
            take_last_step(model, step, descent, penalty)
            return STATIONARY
        if is_idle and not has_probed:
            descent.damping, has_probed = flat, True
            continue
        fall = try_smoothing(model, step, descent, penalty, descent.decrement)
        if is_idle and not fall > 1e-3 * tolerance * model.base.scale:
            fall = try_escaping(model, step, descent, penalty)
            if not fall > 0:
                return STUCK
        if fall > 0:
            ratio = fall / shortened(step, descent.decrement) if descent.decrement > 0 else 1
            if not was_indefinite or ratio < 0.25:
                descent.damping *= 0.4 if ratio > 0.7 else 0.8 if ratio > 0.4 else 2
            descent.damping = max(descent.damping, FLAT / 100)
            accept(model, step, descent, penalty)
            return MOVED
        descent.damping, failures = max(4 * descent.damping, FLAT), failures + 1
    return STUCK
