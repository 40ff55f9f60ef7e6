"""Hold the leading targets' residual at its allowed length during a step.

That constraint acts as a penalty, whose strength is found anew at each step, and as a force along
the last multiplier, which makes up the difference. A stiffer penalty along that normal changes no
step, but spares the Hessian from being positive in a direction that the constraint forbids.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.kkt.border cimport solve
from qgen._core.ocp.lq cimport Linearised, remove_phases
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport INEQUALITY, WEIGHTED, Target
from qgen._core.ocp.targets cimport set_cost, squared_residual, weighted_jet
from qgen._core.optimisers.sqp.direction cimport Direction
from qgen._core.optimisers.sqp.inequalities cimport inequality_jet
from qgen._core.optimisers.sqp.state cimport Sqp, is_leading

cdef extern from *:
    const double STIFFER "10.0"  # the penalty along the normal, beside that across it
    const double RELIEF "0.9"  # the greatest share of the multiplier that the force may cancel
    const double LEAST_FIRMNESS "1e-9"


cdef inline double leading_dot(const Model* model, const double* a, const double* b) noexcept nogil:
    cdef Py_ssize_t size = model.residual_size, index
    cdef double sum = 0
    for index in range(model.problem.target_count):
        if is_leading(model, index):
            sum += dot(a + index * size, b + index * size, size)
    return sum


cdef inline double along_normal(const Model* model, const double* residuals) noexcept nogil:
    cdef Py_ssize_t size = model.residual_size, index
    cdef double sum = 0
    for index in range(model.problem.target_count):
        if is_leading(model, index):
            sum += dot(model.lq.targets[index].normal, residuals + index * size, size)
    return sum


cdef inline void set_costs(Model* model, const Sqp* sqp) noexcept nogil:
    """Each target's penalty, normal and stiffening."""
    cdef Py_ssize_t size = model.residual_size, index
    cdef double length = sqrt(leading_dot(model, sqp.multipliers, sqp.multipliers))
    cdef const Target* given
    cdef Linearised* target
    cdef double jet[3]
    for index in range(model.problem.target_count):
        given, target = model.problem.targets + index, model.lq.targets + index
        memset(target.normal, 0, size * sizeof(double))
        if given.role == INEQUALITY:
            inequality_jet(sqp, index, squared_residual(model, &model.base, index), jet)
            set_cost(model, index, jet)
        elif given.role == WEIGHTED:
            weighted_jet(given, squared_residual(model, &model.base, index), jet)
            set_cost(model, index, jet)
        elif is_leading(model, index):
            target.penalty, target.stiffening = sqp.penalty, STIFFER * sqp.penalty
            if length:
                add_scaled(target.normal, 1 / length, sqp.multipliers + index * size, size)
            remove_phases(target, target.normal)
        else:
            target.penalty, target.stiffening = sqp.exact_penalty, 0


cdef inline void find_normal_change(Model* model, Direction* step) noexcept nogil:
    cdef Py_ssize_t size = model.residual_size, index
    memset(step.normal_change, 0, model.unknowns * sizeof(double))
    memset(step.normal_moved, 0, model.residuals * sizeof(double))
    if model.leading != WEIGHTED:
        for index in range(model.problem.target_count):
            if is_leading(model, index):
                add_scaled(
                    step.normal_moved + index * size, 1, model.lq.targets[index].normal, size
                )
        solve(model, step.normal_change, step.normal_moved)


cdef inline double slack_force(
    const Model* model, const Direction* step, const double* residuals, double penalty
) noexcept nogil:
    """The force that takes RELIEF off the penalty's multiplier. Where the constraint is slack, a
    greater one would push the residual out."""
    cdef double shift = along_normal(model, step.errors) + along_normal(model, step.moved)
    cdef double firmness = 1 - (RELIEF + STIFFER) * penalty * along_normal(model, step.normal_moved)
    shift = RELIEF * along_normal(model, residuals) + STIFFER * shift
    return penalty * shift / max(firmness, LEAST_FIRMNESS)


cdef inline double hold_constraint(Model* model, Direction* step, const Sqp* sqp) noexcept nogil:
    """Add the force along the normal to the step, and find the multipliers.

    Returns the share of the allowance that this force cannot change.
    """
    cdef Py_ssize_t size = model.residual_size, index, at
    cdef double* residuals = step.multipliers
    cdef const Linearised* target
    memcpy(residuals, model.base.residuals, model.residuals * sizeof(double))
    add_scaled(residuals, 1, step.errors, model.residuals)
    add_scaled(residuals, 1, step.moved, model.residuals)
    cdef double response = leading_dot(model, step.normal_moved, step.normal_moved), push
    cdef double along = leading_dot(model, residuals, step.normal_moved), force = 0
    cdef double across = leading_dot(model, residuals, residuals)
    if response > 0:
        across -= along * along / response
        force = sqrt(max(0.0, sqp.allowed - across) / response) - along / response
        force = min(force, slack_force(model, step, residuals, sqp.penalty))
        add_scaled(step.change, force, step.normal_change, model.unknowns)
        add_scaled(step.moved, force, step.normal_moved, model.residuals)
        add_scaled(residuals, force, step.normal_moved, model.residuals)
    for index in range(model.problem.target_count):
        target, at = model.lq.targets + index, index * size
        push = dot(target.normal, step.errors + at, size) + target.second_order / 2
        push += dot(target.normal, step.moved + at, size)
        push = target.stiffening * push - force * is_leading(model, index)
        add_scaled(residuals + at, target.penalty - 1, residuals + at, size)
        add_scaled(residuals + at, push, target.normal, size)
    return across / sqp.allowed
