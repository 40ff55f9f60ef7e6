"""Goals that are each an inequality on one target's squared residual.

They are held by Ben-Tal and Zibulevsky's penalty/barrier multiplier method: each costs
multiplier * width * phi(excess / width), and between stages the multipliers follow the forces.
Unlike the leading targets' constraint it serves for many at once, and for a goal that is barely
above the least that can be reached. To minimise the worst residual, the multipliers add up to 1,
and the bound follows the mean that they weight.
"""

from libc.math cimport fabs

from derived.ocp.targets cimport inequality_cost
from qgen._core.algebra.vectors cimport longest
from qgen._core.ocp.model cimport Iterate, Model, is_minimax
from qgen._core.ocp.problem cimport INEQUALITY
from qgen._core.ocp.targets cimport squared_residual
from qgen._core.optimisers.sqp.state cimport LEAST_SCALE, Sqp

cdef extern from *:
    # The bound lies within the goal by the lesser of these shares: of the goal, and of the width.
    const double MARGIN "1e-3"
    const double MARGIN_IN_WIDTHS "0.1"
    const double FIRST_FORCE "0.1"  # the share of the objective that one width costs
    const double MOST_FALL "5.0"  # of a multiplier, from one stage to the next
    const double MOST_RISE "30.0"
    const double NARROWING "3.0"  # of the width
    const double NARROWEST "1e-3"  # width, beside the headroom
    const double NARROWEST_MINIMAX "2e-3"  # beside the bound
    # The share of the objective that complementarity may leave, and what counts as nothing.
    const double TOLERANCE "1e-5"
    const double MINIMAX_TOLERANCE "3e-4"
    const double NO_WASTE "1e-20"


cdef inline void inequality_jet(
    const Sqp* sqp, Py_ssize_t index, double squared, double* jet
) noexcept nogil:
    """Its cost, and two derivatives by the squared residual. A small multiplier has a narrow width,
    so that all inequalities are equally stiff."""
    cdef double multiplier = sqp.inequality_multipliers[index]
    cdef double width = sqp.width * multiplier / sqp.greatest_multiplier
    inequality_cost((squared - sqp.bound) / width, jet)
    jet[0] *= multiplier * width
    jet[1] *= multiplier
    jet[2] *= multiplier / width


cdef inline double inequalities_cost(
    const Model* model, const Sqp* sqp, const Iterate* point
) noexcept nogil:
    cdef double sum = 0
    cdef double jet[3]
    cdef Py_ssize_t index
    for index in range(model.problem.target_count):
        if model.problem.targets[index].role == INEQUALITY:
            inequality_jet(sqp, index, squared_residual(model, point, index), jet)
            sum += jet[0]
    return sum


cdef inline void begin_inequalities(const Model* model, Sqp* sqp) noexcept nogil:
    """A little inside what is allowed, so that any replay agrees that it is met."""
    cdef Py_ssize_t index
    sqp.width = model.problem.headroom / 2
    sqp.bound = model.problem.goal - min(MARGIN * model.problem.goal, MARGIN_IN_WIDTHS * sqp.width)
    cdef double force = FIRST_FORCE * (model.base.scale + LEAST_SCALE) / sqp.width
    if is_minimax(model):
        sqp.bound, sqp.width, force = model.base.worst, model.base.worst / 2, 1
    sqp.greatest_multiplier = force / max(1, model.inequalities)
    for index in range(model.problem.target_count):
        sqp.inequality_multipliers[index] = (
            force / model.inequalities if model.problem.targets[index].role == INEQUALITY else 0
        )


cdef inline bint inequalities_hold(const Model* model, const Sqp* sqp) noexcept nogil:
    """None is violated, and none that is far from its bound exerts a force."""
    cdef double waste = 0, squared
    cdef double jet[3]
    cdef Py_ssize_t index
    for index in range(model.problem.target_count):
        if model.problem.targets[index].role == INEQUALITY:
            squared = squared_residual(model, &model.base, index)
            inequality_jet(sqp, index, squared, jet)
            waste += jet[1] * fabs(squared - sqp.bound)
    if is_minimax(model):
        return max(waste, model.base.worst - sqp.bound) <= MINIMAX_TOLERANCE * model.base.worst
    return model.base.worst <= model.problem.goal and (
        waste <= TOLERANCE * model.base.scale + NO_WASTE
    )


cdef inline void follow_worst(const Model* model, Sqp* sqp) noexcept nogil:
    cdef double* multipliers = sqp.inequality_multipliers
    cdef double sum = 0, steepness = sqp.width / sqp.bound
    cdef Py_ssize_t index
    for index in range(model.problem.target_count):
        sum += multipliers[index]
    sqp.bound = 0
    for index in range(model.problem.target_count):
        multipliers[index] /= sum
        sqp.bound += multipliers[index] * squared_residual(model, &model.base, index)
    sqp.width = max(
        sqp.bound * max(steepness / NARROWING, NARROWEST_MINIMAX),
        (model.base.worst - sqp.bound) / 2,
    )


cdef inline bint update_inequalities(const Model* model, Sqp* sqp) noexcept nogil:
    """Returns whether they are nearly kept, in which case they also become steeper."""
    cdef double jet[3]
    cdef double* multipliers = sqp.inequality_multipliers
    cdef Py_ssize_t index
    cdef bint are_near = model.base.worst <= sqp.bound + sqp.width
    for index in range(model.problem.target_count):
        if model.problem.targets[index].role == INEQUALITY:
            inequality_jet(sqp, index, squared_residual(model, &model.base, index), jet)
            multipliers[index] = min(
                max(jet[1], multipliers[index] / MOST_FALL), MOST_RISE * multipliers[index]
            )
    if is_minimax(model):
        follow_worst(model, sqp)
    elif are_near:
        sqp.width = max(sqp.width / NARROWING, NARROWEST * model.problem.headroom)
    sqp.greatest_multiplier = longest(multipliers, model.problem.target_count)
    return are_near
