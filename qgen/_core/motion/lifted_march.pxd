"""The lifted DEL equations, solved for the next generator. Time is counted in steps.

symbolic/equations/lifted.py has the notation, and mu is the change of Xi at a node. The body frame
starts with the state as its first axis.
"""

from libc.math cimport INFINITY

from derived.dense.stages cimport cayley_inverted
from derived.motion.momenta cimport arriving_momentum, leaving_momentum, p_from_momentum
from derived.ocp.control_costs cimport lifted_node
from derived.solver.outcomes cimport ITERATION_LIMIT, Outcome
from qgen._core.algebra.lanes cimport Complex, conjugate, pair, plus_times, scaled, squared_norm
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, add_matrix, adjoint, apply, multiply
from qgen._core.propagators.dense.exponential cimport StageChain, propagate
from qgen._core.interface cimport Constants
from qgen._core.motion.implicit cimport improve
from qgen._core.motion.workspace cimport FlowWorkspace, find_force

ctypedef struct LiftedState:
    Matrix U
    Matrix Xi  # of the step that leaves this node
    Matrix mu
    Matrix momentum  # that arrives at this node


cdef inline double squared_length(const Matrix* matrix) noexcept nogil:
    return squared_norm(matrix.at[0], N * N) / 2


cdef inline void add_node_gradient(
    FlowWorkspace* work, Matrix* p, const Matrix* Xi, const Matrix* mu, bint is_next, double* jet
) noexcept nogil:
    """Add to a step's p the share of the node before it, or of the next one."""
    cdef Constants given = work.flow.constants
    cdef Matrix* other = work.work + 5
    cdef double sign = 2 * is_next - 1
    other[0] = Xi[0]
    add_matrix(other, True, sign, mu)
    cdef double own = squared_length(Xi), others = squared_length(other)
    lifted_node(
        own if is_next else others, others if is_next else own, squared_length(mu),
        0.5, 0.5, 1, given.time_unit, given.length_unit, given.tension, jet,
    )
    add_matrix(p, is_next, 2 * sign * jet[3], mu)
    add_matrix(p, True, -2 * jet[2 - is_next], Xi)


cdef inline Outcome find_change(
    FlowWorkspace* work, LiftedState* state, const Matrix* p
) noexcept nogil:
    """Replace mu by the next node's, for which the step has the given p."""
    cdef Matrix* known = work.work
    cdef Matrix* error = work.work + 1
    cdef double jet[10]
    cdef double last_error = INFINITY
    cdef Outcome outcome = ITERATION_LIMIT
    cdef Py_ssize_t rounds = 0
    add_node_gradient(work, known, &state.Xi, &state.mu, False, jet)
    while outcome == ITERATION_LIMIT and rounds < work.flow.rounds:
        error[0] = known[0]
        add_node_gradient(work, error, &state.Xi, &state.mu, True, jet)
        add_matrix(error, True, -1, p)
        outcome = improve(
            <double*> &state.mu, <double*> error, 2 * N * N, 0.5, jet,
            2 * (squared_length(known) + squared_length(p)), &last_error,
        )
        rounds += 1
    return outcome


cdef inline Outcome lifted_step(
    void* workspace, double time, double* entries, double share
) noexcept nogil:
    """Advance by one node, at which the potential counts for `share` of a step."""
    cdef FlowWorkspace* work = <FlowWorkspace*> workspace
    cdef LiftedState* state = <LiftedState*> entries
    cdef StageChain* chain = &work.propagator
    cdef Matrix* minus = work.work
    cdef Matrix* plus = work.work + 1
    cdef Matrix* spare = work.work + 2
    cdef Matrix* unskewed = work.work + 3
    cdef Matrix* p = work.work + 4
    cdef Complex ket[N]
    cdef Complex force[N]
    cdef Py_ssize_t r
    apply(ket, &state.U, work.identity.at[0])
    find_force(work, time, ket, force)
    adjoint(spare, &state.U)
    apply(ket, spare, force)
    for r in range(1, N):
        state.momentum.at[r][0] = plus_times(state.momentum.at[r][0], pair(-share, 0), ket[r])
        state.momentum.at[0][r] = scaled(-1, conjugate(state.momentum.at[r][0]))

    chain.cayley, chain.A = True, state.Xi
    spare[0] = state.U
    multiply(&state.U, False, 1, spare, propagate(chain))
    cayley_inverted(&state.Xi, minus, chain.work)
    adjoint(plus, minus)
    adjoint(spare, chain.Z)
    p_from_momentum(chain.Z, spare, &state.momentum, unskewed, chain.work)
    # The unknowns are in the Lie algebra: only one triangle of p is independent.
    adjoint(spare, unskewed)
    add_matrix(unskewed, True, -1, spare)
    add_matrix(p, False, 0.5, unskewed)
    arriving_momentum(minus, plus, p, &state.momentum, chain.work)
    cdef Outcome outcome = find_change(work, state, p)
    add_matrix(&state.Xi, True, 1, &state.mu)
    return outcome


cdef inline void lifted_momentum(
    void* workspace, const double* three_generators, double* momentum
) noexcept nogil:
    """That which leaves with the middle one of three steps."""
    cdef FlowWorkspace* work = <FlowWorkspace*> workspace
    cdef const Matrix* Xi = <const Matrix*> three_generators + 1
    cdef Matrix* minus = work.work
    cdef Matrix* plus = work.work + 1
    cdef Matrix* mu = work.work + 2
    cdef Matrix* p = work.work + 3
    cdef double jet[10]
    cdef Py_ssize_t side
    for side in range(2):
        mu[0] = Xi[side]
        add_matrix(mu, True, -1, Xi + side - 1)
        add_node_gradient(work, p, Xi, mu, side, jet)
    cayley_inverted(Xi, minus, work.propagator.work)
    adjoint(plus, minus)
    leaving_momentum(minus, plus, p, <Matrix*> momentum, work.propagator.work)
