"""Where one start has got to. It can be put aside, and taken up again in any workspace."""

from qgen._core.ocp.model cimport Iterate, Model
from qgen._core.ocp.problem cimport EXACT, GOAL, INEQUALITY, WEIGHTED

cdef extern from *:
    const double EXACTLY "2e-13"  # the squared residual within which an exact target is met
    const double LEAST_SCALE "1e-6"  # added to the objective's, where penalties are made from it

ctypedef struct Sqp:
    double* z
    double* active  # for each unknown: -1 if it is held at its lower bound, 1 at its upper, or 0
    double* multipliers  # of the residuals
    double* duals  # of the limits
    double* inequality_multipliers  # of each target
    double* best  # the pulse of least objective that has met the targets
    double best_objective  # infinite until one has
    bint is_optimising  # it has left the feasibility phase
    bint is_warm  # it starts near its minimum
    double objective  # in the SQP phase, as estimated for the residual that this stage wants
    double violation
    double decrement  # the last step's predicted gain
    double damping
    # The feasibility phase.
    double metric  # how much a step's size is damped, beside its roughness
    double goal_weight  # of the goals, beside exact targets
    double earlier_violation  # some iterations ago
    # The SQP phase, which has ever tighter stages.
    double earlier_objective
    double gap  # the share of the objective that the barrier may cost
    double barrier_weight
    double cost_weight
    double smoothing  # of kinks
    double penalty  # of the leading targets
    double exact_penalty  # of exact targets, where they do not lead
    double level  # the leading targets' squared residual, as this stage wants it
    double allowed  # and as this step does
    double bound  # of each inequality's squared residual
    double width  # over which an inequality's cost sets in
    double greatest_multiplier
    Py_ssize_t setbacks  # stages that ended far beyond an inequality


cdef inline bint is_leading(const Model* model, Py_ssize_t index) noexcept nogil:
    return WEIGHTED != model.problem.targets[index].role == model.leading


cdef inline double violation_of(
    const Model* model, const Iterate* point, double goal_weight
) noexcept nogil:
    """The squared residuals. Weighted targets count only if there are no others."""
    if not model.has_hard_targets:
        return point.squared[<int> WEIGHTED]
    return point.squared[<int> EXACT] + goal_weight * (
        point.squared[<int> GOAL] + point.squared[<int> INEQUALITY]
    )


cdef inline bint meets_goals(const Model* model, const Iterate* point) noexcept nogil:
    return max(point.squared[<int> GOAL], point.worst) <= model.problem.goal


cdef inline bint meets_targets(const Model* model, const Iterate* point) noexcept nogil:
    return point.squared[<int> EXACT] <= EXACTLY and meets_goals(model, point)
