"""The costs of the controls: the chain rule from a node's derived jet to the steps beside it."""

from libc.string cimport memcpy

from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.interface cimport Constants, Quadrature
from qgen._core.ocp.model cimport Model
from qgen._core.ocp.problem cimport ControlProblem

cdef enum:
    JET_ENTRIES = 10  # by the squared lengths of the two steps' controls and of their difference


cdef inline void deviate(Model* model, const double* z) noexcept nogil:
    cdef const ControlProblem* problem = model.problem
    cdef Py_ssize_t m = problem.controls
    memcpy(model.deviation, problem.edges, m * sizeof(double))
    memcpy(model.deviation + m, z, model.played * sizeof(double))
    memcpy(model.deviation + m + model.played, problem.edges + m, m * sizeof(double))
    if problem.reference:
        add_scaled(model.deviation, -1, problem.reference, model.played + 2 * m)


cdef inline void node_jet(const Model* model, Py_ssize_t node, double* jet) noexcept nogil:
    """Of all the costs together, at the deviation last found."""
    cdef const ControlProblem* problem = model.problem
    cdef const double* x = model.deviation + node * problem.controls
    cdef const double* y = x + problem.controls
    cdef Constants given = problem.constants
    cdef Quadrature rule
    cdef double earlier = 0, later = 0, change = 0
    cdef double own[JET_ENTRIES]
    cdef Py_ssize_t j
    for j in range(problem.controls):
        earlier += x[j] * x[j]
        later += y[j] * y[j]
        change += (y[j] - x[j]) * (y[j] - x[j])
    for j in range(problem.cost_count):
        rule = problem.costs[j].quadrature[node]
        problem.costs[j].at_node(
            earlier, later, change, rule.before, rule.after, rule.stiffness,
            given.time_unit, given.length_unit, given.tension, &own[0] if j else jet,
        )
        if j:
            add_scaled(jet, 1, own, JET_ENTRIES)


cdef inline double control_costs(Model* model, const double* z, Py_ssize_t nodes) noexcept nogil:
    """At so many nodes from the first."""
    cdef double sum = 0
    cdef double jet[JET_ENTRIES]
    cdef Py_ssize_t node
    deviate(model, z)
    for node in range(nodes):
        node_jet(model, node, jet)
        sum += jet[0]
    return sum


cdef inline void add_curvature(
    double* block, Py_ssize_t m, const double* jet, const double* x, bint row_is_later,
    bint column_is_later,
) noexcept nogil:
    """What the jet's second derivatives add to the Hessian's block by two steps, each of which is
    x or the one after it."""
    cdef double by_both = jet[5] if row_is_later != column_is_later else jet[4 + 3 * row_is_later]
    cdef double row_sign = 2 * row_is_later - 1, column_sign = 2 * column_is_later - 1
    cdef const double* y = x + m
    cdef const double* left = y if row_is_later else x
    cdef const double* right = y if column_is_later else x
    cdef double row_change, column_change
    cdef Py_ssize_t a, b
    for a in range(m):
        for b in range(m):
            row_change, column_change = row_sign * (y[a] - x[a]), column_sign * (y[b] - x[b])
            block[a * m + b] += 4 * (
                left[a] * (by_both * right[b] + jet[6 + 2 * row_is_later] * column_change)
                + row_change * (jet[6 + 2 * column_is_later] * right[b] + jet[9] * column_change)
            )


cdef inline void differentiate_control_costs(Model* model, double weight) noexcept nogil:
    """Add their gradient and Hessian at the base to the LQ."""
    cdef Py_ssize_t m = model.problem.controls, steps = model.problem.steps, node, step, side, j
    cdef double* diagonal = model.lq.hessian.diagonal
    cdef double* beside = model.lq.hessian.beside
    cdef double jet[JET_ENTRIES]
    cdef const double* x
    cdef bint is_curved
    deviate(model, model.base.z)
    for node in range(steps + 1):
        node_jet(model, node, jet)
        for j in range(JET_ENTRIES):
            jet[j] *= weight
        x = model.deviation + node * m
        is_curved = jet[4] or jet[5] or jet[6] or jet[7] or jet[8] or jet[9]
        for side in range(node == 0, 1 + (node < steps)):
            step = node - 1 + side
            for j in range(m):
                model.lq.gradient[step * m + j] += 2 * (
                    jet[1 + side] * x[side * m + j] + (2 * side - 1) * jet[3] * (x[m + j] - x[j])
                )
                diagonal[(step * m + j) * m + j] += 2 * (jet[1 + side] + jet[3])
            if is_curved:
                add_curvature(diagonal + step * m * m, m, jet, x, side, side)
        if 0 < node < steps:
            for j in range(m):
                beside[(node * m + j) * m + j] -= 2 * jet[3]
            if is_curved:
                add_curvature(beside + node * m * m, m, jet, x, True, False)
