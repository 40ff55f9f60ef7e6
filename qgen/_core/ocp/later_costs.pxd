"""The potentials at all later nodes, as a quadratic function of dx. A propagator's backward sweep
carries it along, so that a linear solver finds no cost at a node that has no target."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.arena cimport Arena, take_doubles
from qgen._core.algebra.blocks cimport add_row, row_dot, take_block, transpose
from qgen._core.algebra.dense cimport Block, corner, product
from qgen._core.algebra.vectors cimport padded
from qgen._core.algebra.lanes cimport LANES, ZERO, lanes
from qgen._core.ocp.lq cimport LQ, carry, input_row, mixed_row, transposed_transition
from qgen._core.ocp.problem cimport ControlProblem, has_state_costs

ctypedef struct LaterCosts:
    Py_ssize_t size  # the leading entries of a column of dx, on which potentials depend
    Py_ssize_t every  # they act on the first column, and on each so many after it
    double* gradient  # laid out like dx
    Block hessians  # (columns * size, size): one for each column, since none couples two
    double* pushed  # a Hessian times a row of B
    # A user's Lagrangian may couple the state at a node with the controls of the step before it.
    Py_ssize_t coupled  # how many controls there are, or 0
    double* couplings  # (coupled, padded states)
    Block transition
    Block scratch[2]


cdef inline void lay_out_later_costs(
    LaterCosts* later, Arena* arena, const LQ* lq, const ControlProblem* problem, Py_ssize_t size
) noexcept nogil:
    """Potentials depend on so many entries of a column."""
    size *= has_state_costs(problem)
    cdef Py_ssize_t rows = size * lq.has_transition, stride = padded(size, LANES)
    later.size, later.every = size, problem.tracked_every
    later.coupled = problem.controls * (problem.lagrangian.term.observable_count > 0)
    later.couplings = take_doubles(arena, later.coupled * padded(lq.columns * lq.size, LANES))
    later.gradient = take_doubles(arena, lq.columns * lq.size + LANES)
    later.pushed = take_doubles(arena, lq.columns * lq.size + 2 * LANES)
    later.hessians = Block(take_doubles(arena, lq.columns * size * stride + 4), stride)
    later.transition = take_block(arena, rows, size)
    later.scratch[0] = take_block(arena, rows, size)
    later.scratch[1] = take_block(arena, rows, size)


cdef inline void clear_later_costs(LaterCosts* later, const LQ* lq) noexcept nogil:
    memset(later.gradient, 0, lq.states * sizeof(double))
    memset(
        later.hessians.entries, 0, lq.columns * later.size * later.hessians.stride * sizeof(double)
    )


cdef inline Block hessian_of(const LaterCosts* later, Py_ssize_t column) noexcept nogil:
    return corner(later.hessians, column * later.size, 0)


cdef inline void carry_hessians(LaterCosts* later, const LQ* lq, Py_ssize_t k) noexcept nogil:
    """Each becomes A^T (Hessian A). The leading entries evolve on their own."""
    cdef Py_ssize_t size = later.size, column, row
    cdef Block hessian
    transpose(later.transition, transposed_transition(lq, k), size, size)
    for column in range(lq.columns):
        if column % later.every:
            continue
        hessian = hessian_of(later, column)
        product(later.scratch[0], hessian, later.transition, size, size, size)
        product(later.scratch[1], later.transition, later.scratch[0], size, size, size)
        for row in range(size):
            memcpy(
                corner(hessian, row, 0).entries, corner(later.scratch[1], row, 0).entries,
                size * sizeof(double),
            )


cdef inline void push_row(LaterCosts* later, const LQ* lq, const double* row) noexcept nogil:
    """Multiply it by the Hessians. A column's padding is overwritten by the next column."""
    cdef Py_ssize_t width = later.hessians.stride // LANES, column, vector, r
    cdef const lanes* hessian
    cdef lanes sum
    for column in range(lq.columns):
        hessian = <const lanes*> hessian_of(later, column).entries
        for vector in range(width):
            sum = ZERO
            for r in range(later.size):
                sum += row[column * lq.size + r] * hessian[r * width + vector]
            (<lanes*> (later.pushed + column * lq.size))[vector] = sum


cdef inline void cross_step(LaterCosts* later, LQ* lq, Py_ssize_t k) noexcept nogil:
    """Add to the slopes, R and S of step k, and go back to the node at which it starts."""
    cdef Py_ssize_t inputs = lq.inputs, size = lq.row, i, j
    cdef const double* B = input_row(lq, k, 0)
    cdef double* R = lq.R + k * inputs * inputs
    for i in range(inputs):
        lq.slopes[k * inputs + i] += row_dot(B + i * size, later.gradient, size)
        if lq.has_transition:
            memset(later.pushed, 0, size * sizeof(double))
        push_row(later, lq, B + i * size)
        if i < later.coupled:
            add_row(later.pushed, later.couplings + i * size, size)
        for j in range(i, later.coupled):
            R[i * inputs + j] += row_dot(B + i * size, later.couplings + j * size, size)
        for j in range(i, inputs):
            R[i * inputs + j] += row_dot(B + j * size, later.pushed, size)
        if lq.has_transition:
            carry(lq, k, True, later.pushed)
        add_row(mixed_row(lq, k, i), later.pushed, size)
    if lq.has_transition:
        carry(lq, k, True, later.gradient)
        carry_hessians(later, lq, k)
