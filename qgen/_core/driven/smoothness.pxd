"""The smoothness term of a pulse: the chain rule from a node's jet to the controls beside it."""

from libc.string cimport memset

from derived.driven.node cimport device_node, lifted_node
from qgen._core.interface cimport Constants, Quadrature, Smoothness


cdef inline const double* controls_of(
    const Smoothness* term, const double* u, Py_ssize_t step
) noexcept nogil:
    """The steps before the first and after the last are given."""
    if 0 <= step < term.steps:
        return u + step * term.controls
    return term.beyond + (step >= 0) * term.controls


cdef inline void node_jet(
    const Smoothness* term, const double* u, Py_ssize_t node, double* jet
) noexcept nogil:
    cdef const double* x = controls_of(term, u, node - 1)
    cdef const double* y = controls_of(term, u, node)
    cdef Quadrature rule = term.quadrature[node]
    cdef Constants given = term.constants
    cdef double earlier = 0, later = 0, change = 0
    cdef Py_ssize_t j
    for j in range(term.amplitudes):
        earlier += x[j] * x[j]
        later += y[j] * y[j]
        change += (y[j] - x[j]) * (y[j] - x[j])
    if term.is_lifted:
        lifted_node(
            earlier, later, change, rule.before, rule.after, rule.stiffness,
            given.time_unit, given.length_unit, given.tension, jet,
        )
    else:
        device_node(
            earlier, later, change, rule.before, rule.after, rule.stiffness,
            given.time_unit, given.length_unit, given.tension, jet,
        )


cdef inline double smoothness_term(const Smoothness* term, const double* u) noexcept nogil:
    cdef double sum = 0
    cdef double jet[10]
    cdef Py_ssize_t node
    for node in range(term.steps + 1):
        node_jet(term, u, node, jet)
        sum += jet[0]
    return sum


cdef inline void add_curvature(
    const Smoothness* term, double* block, const double* jet, const double* x, const double* y,
    bint row_is_later, bint column_is_later,
) noexcept nogil:
    """What the jet's second derivatives add to the Hessian by x or y, and by x or y."""
    cdef double by_both = jet[5] if row_is_later != column_is_later else jet[4 + 3 * row_is_later]
    cdef double row_sign = 2 * row_is_later - 1, column_sign = 2 * column_is_later - 1
    cdef const double* left = y if row_is_later else x
    cdef const double* right = y if column_is_later else x
    cdef double row_change, column_change
    cdef Py_ssize_t a, b
    for a in range(term.amplitudes):
        for b in range(term.amplitudes):
            row_change, column_change = row_sign * (y[a] - x[a]), column_sign * (y[b] - x[b])
            block[a * term.controls + b] += 4 * (
                left[a] * (by_both * right[b] + jet[6 + 2 * row_is_later] * column_change)
                + row_change * (jet[6 + 2 * column_is_later] * right[b] + jet[9] * column_change)
            )


cdef inline void add_smoothness_derivatives(
    const Smoothness* term, double weight, const double* u, double* gradient, double* direct,
    double* coupling,
) noexcept nogil:
    """Add to the gradient and to the Hessian's diagonal blocks (steps, m, m), and write the blocks
    that couple each step to the one before."""
    cdef Py_ssize_t m = term.controls, node, step, side, j
    cdef double jet[10]
    cdef const double* x
    cdef const double* y
    cdef bint is_curved
    memset(coupling, 0, term.steps * m * m * sizeof(double))
    for node in range(term.steps + 1):
        node_jet(term, u, node, jet)
        for j in range(10):
            jet[j] *= weight
        x, y = controls_of(term, u, node - 1), controls_of(term, u, node)
        is_curved = jet[4] or jet[5] or jet[6] or jet[7] or jet[8] or jet[9]
        for side in range(node == 0, 1 + (node < term.steps)):
            step = node - 1 + side
            for j in range(term.amplitudes):
                gradient[step * m + j] += 2 * (
                    jet[1 + side] * u[step * m + j] + (2 * side - 1) * jet[3] * (y[j] - x[j])
                )
                direct[(step * m + j) * m + j] += 2 * (jet[1 + side] + jet[3])
            if is_curved:
                add_curvature(term, direct + step * m * m, jet, x, y, side, side)
        if 0 < node < term.steps:
            for j in range(term.amplitudes):
                coupling[(node * m + j) * m + j] = -2 * jet[3]
            if is_curved:
                add_curvature(term, coupling + node * m * m, jet, x, y, True, False)
