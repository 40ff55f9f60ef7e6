"""Where one start has got to. It can be put aside, and taken up again in any workspace."""

from libc.string cimport memcpy

from qgen._core.pulse.barrier cimport add_barrier_gradient, restrain_duals, revise_duals
from qgen._core.pulse.model cimport CEILING, EXACT, GOAL, WEIGHTED, Model, Point
from qgen._core.pulse.steps cimport Step

cdef extern from *:
    const double EXACTLY "2e-13"  # the squared residual within which an exact target is met

ctypedef struct Descent:
    double* u
    double* pinned
    double* multipliers
    double* duals  # of the limits
    double* ceiling_multipliers
    double* best  # the pulse of least action that has met the targets
    double best_action  # infinite until one has
    bint is_smoothing
    bint is_warm  # it starts near its minimum
    double gap  # the share of the aim that the barrier may cost in this stage
    double barrier_weight
    double smoothness_weight
    double damping
    double metric  # while reaching: how much a step's size is damped, beside its roughness
    double goal_weight  # while reaching: of the goals, beside exact targets
    double milestone  # the shortfall, or in smoothing the action, some iterations ago
    double penalty  # of the leading targets
    double exact_penalty  # of exact targets, where they do not lead
    double level  # the leading targets' squared residual, as this stage wants it
    double allowed  # and as this step does
    double ceiling
    double greatest_multiplier
    Py_ssize_t setbacks  # stages that ended far above a ceiling
    double width  # over which a ceiling sets in
    double smoothing  # of kinks
    double action  # estimated at that level
    double shortfall
    double decrement  # the last step's predicted gain


cdef inline bint is_leading(const Model* model, Py_ssize_t index) noexcept nogil:
    return WEIGHTED != model.device.targets[index].kind == model.leading


cdef inline double shortfall(const Model* model, const Point* point) noexcept nogil:
    """The squared residuals. Weighted targets count only if there are no others."""
    if not model.has_hard_targets:
        return point.squared[<int> WEIGHTED]
    return point.squared[<int> EXACT] + point.squared[<int> GOAL] + point.squared[<int> CEILING]


cdef inline double weighted_shortfall(
    const Model* model, const Descent* descent, const Point* point
) noexcept nogil:
    if not model.has_hard_targets:
        return shortfall(model, point)
    return point.squared[<int> EXACT] + descent.goal_weight * (
        point.squared[<int> GOAL] + point.squared[<int> CEILING]
    )


cdef inline bint meets_goals(const Model* model, const Point* point) noexcept nogil:
    return max(point.squared[<int> GOAL], point.worst) <= model.device.goal


cdef inline bint meets_targets(const Model* model, const Point* point) noexcept nogil:
    return point.squared[<int> EXACT] <= EXACTLY and meets_goals(model, point)


cdef inline void add_barrier(Model* model, Descent* descent, double weight) noexcept nogil:
    """To the model that has just been linearised."""
    model.barrier_weight = weight
    add_barrier_gradient(
        &model.device.limits, weight, model.base.u, model.base.slacks, model.gradient
    )
    restrain_duals(&model.device.limits, weight, model.base.slacks, descent.duals)


cdef inline void recall_duals(
    const Model* model, Step* step, const Descent* descent
) noexcept nogil:
    memcpy(step.duals, descent.duals, model.device.limits.count * sizeof(double))


cdef inline void move_to_trial(Model* model, Step* step, Descent* descent) noexcept nogil:
    revise_duals(
        &model.device.limits, model.barrier_weight, model.base.u, model.base.slacks, step.change,
        step.duals, False,
    )
    memcpy(descent.duals, step.duals, model.device.limits.count * sizeof(double))
    model.base, model.trial = model.trial, model.base
