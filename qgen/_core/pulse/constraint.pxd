"""Hold the leading targets' residual at its allowed length during a step.

That constraint acts as a penalty, whose strength is found anew at each step, and as a force along
the last multiplier, which makes up the difference. A stiffer spring along that normal changes no
step, but spares the Hessian from being positive in a direction that the constraint forbids.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.ceilings cimport ceiling_jet
from qgen._core.pulse.descent cimport Descent, is_leading
from qgen._core.pulse.engine cimport respond
from qgen._core.pulse.model cimport CEILING, WEIGHTED, Linearised, Model
from qgen._core.pulse.steps cimport Step
from qgen._core.pulse.targets cimport remove_phases, weighted_jet

cdef enum:
    STIFFER = 10


cdef inline double leading_dot(const Model* model, const double* a, const double* b) noexcept nogil:
    cdef Py_ssize_t size = model.states, index
    cdef double sum = 0
    for index in range(model.device.target_count):
        if is_leading(model, index):
            sum += dot(a + index * size, b + index * size, size)
    return sum


cdef inline double along_normal(const Model* model, const double* residuals) noexcept nogil:
    cdef Py_ssize_t size = model.states, index
    cdef double sum = 0
    for index in range(model.device.target_count):
        if is_leading(model, index):
            sum += dot(model.linearised[index].normal, residuals + index * size, size)
    return sum


cdef inline void set_costs(Model* model, const Descent* descent) noexcept nogil:
    """Each target's penalty, normal and stiffening."""
    cdef Py_ssize_t size = model.states, index
    cdef double length = sqrt(leading_dot(model, descent.multipliers, descent.multipliers))
    cdef const double* residual
    cdef Linearised* target
    cdef double jet[3]
    for index in range(model.device.target_count):
        target, residual = model.linearised + index, model.base.residuals + index * size
        memset(target.normal, 0, size * sizeof(double))
        if model.device.targets[index].kind == CEILING:
            ceiling_jet(descent, index, dot(residual, residual, size), jet)
        else:
            weighted_jet(model, model.device.targets + index, dot(residual, residual, size), jet)
        if model.device.targets[index].kind in (WEIGHTED, CEILING):
            target.penalty, target.stiffening = 2 * jet[1], 4 * jet[2]
            add_scaled(target.normal, 1, residual, size)
        elif is_leading(model, index):
            target.penalty, target.stiffening = descent.penalty, STIFFER * descent.penalty
            if length:
                add_scaled(target.normal, 1 / length, descent.multipliers + index * size, size)
            remove_phases(model, index, target.normal)
        else:
            target.penalty, target.stiffening = descent.exact_penalty, 0


cdef inline void find_normal_change(Model* model, Step* step) noexcept nogil:
    cdef Py_ssize_t size = model.states, index
    memset(step.normal_change, 0, model.unknowns * sizeof(double))
    memset(step.normal_moved, 0, step.size * sizeof(double))
    if model.leading != WEIGHTED:
        for index in range(model.device.target_count):
            if is_leading(model, index):
                add_scaled(
                    step.normal_moved + index * size, 1, model.linearised[index].normal, size
                )
        respond(model, step.normal_change, step.normal_moved)


cdef inline double slack_force(
    const Model* model, const Step* step, const double* residuals, double penalty
) noexcept nogil:
    """The force at which the multiplier is down to a tenth of the penalty's. Where the constraint
    is slack, a greater one would push the residual out."""
    cdef double shift = along_normal(model, step.errors) + along_normal(model, step.moved)
    cdef double firmness = 1 - (0.9 + STIFFER) * penalty * along_normal(model, step.normal_moved)
    return penalty * (0.9 * along_normal(model, residuals) + STIFFER * shift) / max(firmness, 1e-9)


cdef inline double hold_constraint(Model* model, Step* step, const Descent* descent) noexcept nogil:
    """Add the force along the normal to the step, and find the multipliers.

    Returns the share of the allowance that this force cannot change.
    """
    cdef Py_ssize_t size = model.states, index, at
    cdef double* residuals = step.multipliers
    cdef const Linearised* target
    memcpy(residuals, model.base.residuals, step.size * sizeof(double))
    add_scaled(residuals, 1, step.errors, step.size)
    add_scaled(residuals, 1, step.moved, step.size)
    cdef double reach = leading_dot(model, step.normal_moved, step.normal_moved), push
    cdef double along = leading_dot(model, residuals, step.normal_moved), force = 0
    cdef double across = leading_dot(model, residuals, residuals)
    if reach > 0:
        across -= along * along / reach
        force = sqrt(max(0.0, descent.allowed - across) / reach) - along / reach
        force = min(force, slack_force(model, step, residuals, descent.penalty))
        add_scaled(step.change, force, step.normal_change, model.unknowns)
        add_scaled(step.moved, force, step.normal_moved, step.size)
        add_scaled(residuals, force, step.normal_moved, step.size)
    for index in range(model.device.target_count):
        target, at = model.linearised + index, index * size
        push = dot(target.normal, step.errors + at, size) + target.bend / 2
        push += dot(target.normal, step.moved + at, size)
        push = target.stiffening * push - force * is_leading(model, index)
        add_scaled(residuals + at, target.penalty - 1, residuals + at, size)
        add_scaled(residuals + at, push, target.normal, size)
    return across / descent.allowed
