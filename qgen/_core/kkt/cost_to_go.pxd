"""The Hessian of the cost-to-go, which Riccati's recursion carries back: what targets add to it."""

from libc.string cimport memset

from qgen._core.algebra.blocks cimport add_outer
from qgen._core.algebra.dense cimport Block, corner
from qgen._core.ocp.lq cimport Linearised
from qgen._core.ocp.model cimport Model, add_from_residual


cdef inline void add_outer_of_residuals(
    Model* model, Py_ssize_t index, Block hessian, double factor, const double* left,
    const double* right, double* scratch,
) noexcept nogil:
    cdef Py_ssize_t states = model.lq.states
    if factor:
        memset(scratch, 0, 2 * states * sizeof(double))
        add_from_residual(model, index, left, scratch)
        add_from_residual(model, index, right, scratch + states)
        add_outer(hessian, factor, scratch, scratch + states, states)


cdef inline void add_diagonal_part(const Linearised* target, Block hessian) noexcept nogil:
    cdef Py_ssize_t row, a, b
    cdef double factor
    for row in range(target.states):
        for a in range(target.starts[row], target.starts[row + 1]):
            factor = (target.penalty + target.curvatures[row]) * target.values[a]
            for b in range(target.starts[row], target.starts[row + 1]):
                corner(hessian, target.columns[a], target.columns[b]).entries[0] += (
                    factor * target.values[b]
                )


cdef inline void add_target_cost(
    Model* model, Py_ssize_t index, Block hessian, double* scratch
) noexcept nogil:
    """To its member's block. The scratch has room for two of that member's dx."""
    cdef const Linearised* target = model.lq.targets + index
    cdef Py_ssize_t states = model.lq.states, row = model.lq.row, a
    if target.has_jacobian:
        add_diagonal_part(target, hessian)
    else:  # a change of frame keeps lengths
        for a in range(states):
            corner(hessian, a, a).entries[0] += target.penalty
    for a in range(target.phases):
        add_outer_of_residuals(
            model, index, hessian, -target.penalty, target.directions + a * target.states,
            target.duals + a * target.states, scratch,
        )
    add_outer_of_residuals(
        model, index, hessian, target.stiffening, target.normal, target.normal, scratch
    )
    for a in range(2 * target.pair_count):
        add_outer(hessian, 1, target.pairs + a * row, target.pairs + (a ^ 1) * row, states)
