"""Goals that are each a ceiling on one target's squared residual.

They are held by Ben-Tal and Zibulevsky's penalty/barrier multiplier method: each costs
multiplier * width * phi(excess / width), and between stages the multipliers follow the forces.
Unlike the leading targets' constraint it serves for many at once, and for a goal that is barely
above the least that can be reached. To minimise the worst residual, the multipliers add up to 1,
and the ceiling follows the mean that they weight.
"""

from libc.math cimport fabs, log

from qgen._core.algebra.vectors cimport dot, longest
from qgen._core.pulse.descent cimport Descent
from qgen._core.pulse.model cimport CEILING, Model, Point, is_minimax


cdef inline double squared_of(
    const Model* model, const Point* point, Py_ssize_t index
) noexcept nogil:
    cdef const double* residual = point.residuals + index * model.states
    return dot(residual, residual, model.states)


cdef inline void ceiling_jet(
    const Descent* descent, Py_ssize_t index, double squared, double* jet
) noexcept nogil:
    """Its cost, and two derivatives by the squared residual. phi is a parabola, joined smoothly to
    a logarithm. A small multiplier has a narrow width, so that every ceiling is equally stiff."""
    cdef double multiplier = descent.ceiling_multipliers[index]
    cdef double width = descent.width * multiplier / descent.greatest_multiplier
    cdef double x = (squared - descent.ceiling) / width
    if x >= -0.5:
        jet[0], jet[1], jet[2] = x + x * x / 2, 1 + x, 1
    else:
        jet[0], jet[1], jet[2] = -log(-2 * x) / 4 - 0.375, -1 / (4 * x), 1 / (4 * x * x)
    jet[0] *= multiplier * width
    jet[1] *= multiplier
    jet[2] *= multiplier / width


cdef inline double ceilings_cost(
    const Model* model, const Descent* descent, const Point* point
) noexcept nogil:
    cdef double sum = 0
    cdef double jet[3]
    cdef Py_ssize_t index
    for index in range(model.device.target_count):
        if model.device.targets[index].kind == CEILING:
            ceiling_jet(descent, index, squared_of(model, point, index), jet)
            sum += jet[0]
    return sum


cdef inline void begin_ceilings(const Model* model, Descent* descent) noexcept nogil:
    """A little inside what is allowed, so that any replay agrees that it is met."""
    cdef Py_ssize_t index
    descent.width = model.device.headroom / 2
    descent.ceiling = model.device.goal - min(1e-3 * model.device.goal, descent.width / 10)
    cdef double force = 0.1 * (model.base.scale + 1e-6) / descent.width
    if is_minimax(model):
        descent.ceiling, descent.width, force = model.base.worst, model.base.worst / 2, 1
    descent.greatest_multiplier = force / max(1, model.ceilings)
    for index in range(model.device.target_count):
        descent.ceiling_multipliers[index] = (
            force / model.ceilings if model.device.targets[index].kind == CEILING else 0
        )


cdef inline bint ceilings_hold(const Model* model, const Descent* descent) noexcept nogil:
    """None is passed, and none exerts a force from afar."""
    cdef double waste = 0, squared
    cdef double jet[3]
    cdef Py_ssize_t index
    for index in range(model.device.target_count):
        if model.device.targets[index].kind == CEILING:
            squared = squared_of(model, &model.base, index)
            ceiling_jet(descent, index, squared, jet)
            waste += jet[1] * fabs(squared - descent.ceiling)
    if is_minimax(model):
        return max(waste, model.base.worst - descent.ceiling) <= 3e-4 * model.base.worst
    return model.base.worst <= model.device.goal and waste <= 1e-5 * model.base.scale + 1e-20


cdef inline void follow_worst(const Model* model, Descent* descent) noexcept nogil:
    cdef double* multipliers = descent.ceiling_multipliers
    cdef double sum = 0, steepness = descent.width / descent.ceiling
    cdef Py_ssize_t index
    for index in range(model.device.target_count):
        sum += multipliers[index]
    descent.ceiling = 0
    for index in range(model.device.target_count):
        multipliers[index] /= sum
        descent.ceiling += multipliers[index] * squared_of(model, &model.base, index)
    descent.width = max(
        descent.ceiling * max(steepness / 3, 2e-3), (model.base.worst - descent.ceiling) / 2
    )


cdef inline bint update_ceilings(const Model* model, Descent* descent) noexcept nogil:
    """Returns whether they are nearly kept, in which case they also become steeper."""
    cdef double jet[3]
    cdef double* multipliers = descent.ceiling_multipliers
    cdef Py_ssize_t index
    cdef bint are_near = model.base.worst <= descent.ceiling + descent.width
    for index in range(model.device.target_count):
        if model.device.targets[index].kind == CEILING:
            ceiling_jet(descent, index, squared_of(model, &model.base, index), jet)
            multipliers[index] = min(max(jet[1], multipliers[index] / 5), 30 * multipliers[index])
    if is_minimax(model):
        follow_worst(model, descent)
    elif are_near:
        descent.width = max(descent.width / 3, 1e-3 * model.device.headroom)
    descent.greatest_multiplier = longest(multipliers, model.device.target_count)
    return are_near
