"""A device's own Lagrangian: a formula in its controls, their rates, the time and the state.

A node counts it once with the controls of each step beside it, and both times with the rate from
the one to the other. It is averaged over the members and over the tracked columns.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from qgen._core.algebra.blocks cimport add_outer
from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.interface cimport Quadrature
from qgen._core.ocp.banded cimport add_entry
from qgen._core.ocp.control_costs cimport deviate
from qgen._core.ocp.later_costs cimport LaterCosts, hessian_of
from qgen._core.ocp.lq cimport mixed_row
from qgen._core.ocp.model cimport Iterate, Model, state_at
from qgen._core.ocp.potentials cimport Potentials, add_observable, observe, time_at
from qgen._core.ocp.problem cimport ControlProblem, PulseLagrangian
from qgen._core.potentials.jets cimport second_entry

cdef enum:  # the kinds of variable
    OBSERVABLE
    CONTROL
    RATE


# Where the formula is evaluated. Side 0 is the step before the node, and side 1 the one after it.
ctypedef struct Place:
    Py_ssize_t member
    Py_ssize_t column
    Py_ssize_t node
    Py_ssize_t side


cdef inline Py_ssize_t tracked_columns(const ControlProblem* problem) noexcept nogil:
    return (problem.columns - 1) // problem.tracked_every + 1


cdef inline Py_ssize_t path_count(const ControlProblem* problem) noexcept nogil:
    """A formula that does not read the state is the same along all."""
    if not problem.lagrangian.term.observable_count:
        return 1
    return problem.members * tracked_columns(problem)


cdef inline Py_ssize_t place_count(const ControlProblem* problem) noexcept nogil:
    return 2 * problem.steps * path_count(problem) if problem.lagrangian.term.kernel else 0


cdef inline Place place_at(const ControlProblem* problem, Py_ssize_t index) noexcept nogil:
    cdef Py_ssize_t path = index // (2 * problem.steps), half = index % (2 * problem.steps) + 1
    return Place(
        path // tracked_columns(problem), path % tracked_columns(problem) * problem.tracked_every,
        half // 2, half % 2,
    )


cdef inline double slope_by(
    const Model* model, Place place, Py_ssize_t variable, Py_ssize_t side
) noexcept nogil:
    """Of a variable, by its control in the step on that side."""
    cdef const PulseLagrangian* given = &model.problem.lagrangian
    if given.variables[2 * variable] == RATE:
        return (2 * side - 1) * given.amplitude * (
            sqrt(given.quadrature[place.node].stiffness) / model.problem.constants.time_unit
        )
    return given.amplitude * (given.variables[2 * variable] == CONTROL and side == place.side)


cdef inline const double* column_at(
    const Model* model, const Iterate* point, Place place
) noexcept nogil:
    return state_at(model, point, place.member, 0, place.node) + place.column * model.column_size


cdef inline double find_jet(Potentials* work, const Iterate* point, Place place) noexcept nogil:
    """Into the model's own jet, at the deviation last found. Returns its weight."""
    cdef Model* model = work.model
    cdef const PulseLagrangian* given = &model.problem.lagrangian
    cdef Py_ssize_t m = model.problem.controls, count = given.count, a, index
    cdef const double* x = model.deviation + place.node * m
    cdef double* variables = model.own_jet + (count + 1) * (count + 2) // 2
    cdef Quadrature rule = given.quadrature[place.node]
    if given.term.observable_count:
        observe(work, &given.term, place.node, column_at(model, point, place))
    for a in range(count):
        index = given.variables[2 * a + 1]
        if given.variables[2 * a] == OBSERVABLE:
            variables[a] = work.inputs[index]
        else:
            variables[a] = slope_by(model, place, a, 0) * x[index]
            variables[a] += slope_by(model, place, a, 1) * x[m + index]
    variables[count + 1] = time_at(model, place.node)
    given.term.kernel(given.term.parameters, model.smoothing, 1, variables, model.own_jet)
    return (rule.after if place.side else rule.before) / path_count(model.problem)


cdef inline double lagrangian_cost(Model* model, const Iterate* point) noexcept nogil:
    """At the deviation last found."""
    cdef double sum = 0, weight
    cdef Py_ssize_t index
    for index in range(place_count(model.problem)):
        weight = find_jet(<Potentials*> model.observing, point, place_at(model.problem, index))
        sum += weight * model.own_jet[0]
    return sum


cdef inline Py_ssize_t unknown_of(
    const Model* model, Place place, Py_ssize_t variable, Py_ssize_t side
) noexcept nogil:
    """That which a variable reads on one side of its node, or -1."""
    cdef const Py_ssize_t* given = model.problem.lagrangian.variables + 2 * variable
    cdef Py_ssize_t step = place.node - 1 + side
    if given[0] == OBSERVABLE or not 0 <= step < model.problem.steps:
        return -1
    return step * model.problem.controls + given[1]


cdef inline void differentiate_by_controls(Model* model) noexcept nogil:
    """At fixed states, and at the deviation last found."""
    cdef Py_ssize_t count = model.problem.lagrangian.count, index, a, b, row, column
    cdef const double* jet = model.own_jet
    cdef Place place
    cdef double weight, by_row
    for index in range(place_count(model.problem)):
        place = place_at(model.problem, index)
        weight = find_jet(<Potentials*> model.observing, &model.base, place)
        for a in range(2 * count):
            row = unknown_of(model, place, a // 2, a % 2)
            if row < 0:
                continue
            by_row = weight * slope_by(model, place, a // 2, a % 2)
            model.lq.gradient[row] += by_row * jet[1 + a // 2]
            for b in range(2 * count):
                column = unknown_of(model, place, b // 2, b % 2)
                if column >= row:
                    add_entry(
                        &model.lq.hessian, place.node, row, column,
                        by_row * slope_by(model, place, b // 2, b % 2)
                        * jet[second_entry(count, a // 2, b // 2)],
                    )


cdef inline void add_state_curvature(
    Potentials* work, Place place, double weight, Py_ssize_t a, LaterCosts* later
) noexcept nogil:
    """Between one observable, whose slopes are known, and each variable."""
    cdef Model* model = work.model
    cdef const PulseLagrangian* given = &model.problem.lagrangian
    cdef Py_ssize_t size = model.column_size, offset = place.column * model.lq.size, b, index
    cdef const double* slopes = work.slopes + given.variables[2 * a + 1] * size
    cdef double second
    for b in range(given.count):
        second = weight * model.own_jet[second_entry(given.count, a, b)]
        index = given.variables[2 * b + 1]
        if given.variables[2 * b] == OBSERVABLE:
            add_outer(
                hessian_of(later, place.column), second, slopes, work.slopes + index * size, size
            )
            continue
        add_scaled(
            later.couplings + index * model.lq.row + offset,
            second * slope_by(model, place, b, 0), slopes, size,
        )
        if place.node < model.problem.steps:
            add_scaled(
                mixed_row(&model.lq, place.node, index) + offset,
                second * slope_by(model, place, b, 1), slopes, size,
            )


cdef inline void differentiate_by_state(
    Potentials* work, Py_ssize_t member, Py_ssize_t node, LaterCosts* later, double* gradient
) noexcept nogil:
    """Add a node's to the later costs, and to `gradient`. The step after it has its S already."""
    cdef Model* model = work.model
    cdef const ControlProblem* problem = model.problem
    cdef const PulseLagrangian* given = &problem.lagrangian
    cdef Py_ssize_t size = model.column_size, index, a, observable, offset
    cdef Place place
    cdef double weight, slope
    if not given.term.observable_count:
        return
    if node == problem.steps:
        deviate(model, model.base.z)
    memset(later.couplings, 0, later.coupled * model.lq.row * sizeof(double))
    for index in range(tracked_columns(problem) * (1 + (node < problem.steps))):
        place = Place(
            member, index % tracked_columns(problem) * problem.tracked_every, node,
            index // tracked_columns(problem),
        )
        weight, offset = find_jet(work, &model.base, place), place.column * model.lq.size
        for a in range(given.count):
            if given.variables[2 * a] == OBSERVABLE:
                observable, slope = given.variables[2 * a + 1], weight * model.own_jet[1 + a]
                add_observable(
                    work, &given.term, observable, node, column_at(model, &model.base, place),
                    slope, hessian_of(later, place.column),
                )
                add_scaled(gradient + offset, slope, work.slopes + observable * size, size)
                add_scaled(later.gradient + offset, slope, work.slopes + observable * size, size)
        for a in range(given.count):
            if given.variables[2 * a] == OBSERVABLE:
                add_state_curvature(work, place, weight, a, later)
