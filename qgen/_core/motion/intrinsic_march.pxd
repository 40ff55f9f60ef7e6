"""The intrinsic DEL equations, solved for the next node. Time is counted in steps.

The state is carried in a parallel frame, which is only ever multiplied by unitaries. Second
differences are kept as such: forming them again from the nodes would cost three powers of h.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from derived.intrinsic.edge cimport logarithm, residual
from derived.intrinsic.node cimport intrinsic_node
from derived.solver.outcomes cimport ITERATION_LIMIT, TOO_COARSE, Outcome
from qgen._core.algebra.lanes cimport (
    Complex, conjugate, inner, lanes, minus, pair, plus, scaled, squared_norm,
)
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, adjoint, apply, multiply
from qgen._core.driven.propagator cimport propagate
from qgen._core.interface cimport Constants
from qgen._core.intrinsic.distance cimport theta_derivatives
from qgen._core.motion.implicit cimport improve
from qgen._core.motion.workspace cimport FlowWorkspace, add_multiple, find_force, make_tangent

ctypedef struct MarchingState:
    Matrix frame  # its first column is the node
    Complex arrival[N]  # the step that led here, as a tangent in that frame
    Complex departure[N]
    Complex earlier_difference[N]  # in the previous node's frame
    Complex difference[N]


cdef inline void edge_theta(const Complex* here, const Complex* there, lanes* theta) noexcept nogil:
    cdef Complex chord[N]
    memcpy(chord, there, sizeof(chord))
    make_tangent(chord, here)
    theta_derivatives(squared_norm(chord, N), theta)


cdef inline void inner_node(
    const FlowWorkspace* work, const Complex* arrival, const Complex* difference, lanes* jet
) noexcept nogil:
    """The jet of a node's term, from the step that leads to it and from its second difference."""
    cdef Constants given = work.flow.constants
    cdef Complex departure[N]
    cdef Py_ssize_t r
    for r in range(N):
        departure[r] = plus(arrival[r], difference[r])
    intrinsic_node(
        squared_norm(arrival, N), squared_norm(departure, N), squared_norm(difference, N),
        0.5, 0.5, 1, given.time_unit, given.length_unit, given.tension, jet,
    )


cdef inline void add_pull(
    Complex* gradient, bint at_there, const Complex* here, const Complex* there, bint is_next,
    const Complex* difference, const lanes* jet,
) noexcept nogil:
    """Add one edge's share of the gradient of here's term, by one of the edge's two nodes."""
    cdef lanes theta[3]
    cdef lanes factors[2][4]
    edge_theta(here, there, theta)
    residual(
        inner(here, there, N), inner(there, difference, N), theta, jet[1 + is_next], jet[3], factors
    )
    cdef lanes* factor = factors[at_there]
    add_multiple(gradient, pair(factor[0], -factor[1]), here if at_there else there)
    add_multiple(gradient, pair(factor[2], -factor[3]), difference)
    make_tangent(gradient, there if at_there else here)


cdef inline void transport(
    FlowWorkspace* work, Matrix* result, double sign, const Complex* step
) noexcept nogil:
    """The unitary that takes the first basis ket along a geodesic, and the others in parallel."""
    cdef Py_ssize_t r
    memset(&work.propagator.A, 0, sizeof(Matrix))
    for r in range(1, N):
        work.propagator.A.at[r][0] = scaled(sign, step[r])
        work.propagator.A.at[0][r] = scaled(-sign, conjugate(step[r]))
    work.propagator.cayley = False
    result[0] = propagate(&work.propagator)[0]


cdef inline Outcome intrinsic_step(void* workspace, double time, double* entries) noexcept nogil:
    cdef FlowWorkspace* work = <FlowWorkspace*> workspace
    cdef MarchingState* state = <MarchingState*> entries
    cdef Matrix* back = work.work
    cdef Matrix* ahead = work.work + 1
    cdef Matrix* inverse = work.work + 2
    cdef const Complex* here = work.identity.at[0]
    cdef Complex before[N]
    cdef Complex after[N]
    cdef Complex known[N]
    cdef Complex error[N]
    cdef Complex vector[N]
    cdef Complex unknown[N]
    cdef lanes jet[10]
    cdef double last_error = INFINITY
    cdef Outcome outcome = ITERATION_LIMIT
    cdef Py_ssize_t r, rounds = 0
    if not squared_norm(state.departure, N) < 0.5:
        return TOO_COARSE
    transport(work, back, -1, state.arrival)
    transport(work, ahead, 1, state.departure)
    apply(before, back, here)
    apply(after, ahead, here)

    apply(vector, &state.frame, here)
    find_force(work, time, vector, error)
    adjoint(inverse, &state.frame)
    apply(known, inverse, error)
    for r in range(N):
        vector[r] = minus(state.arrival[r], state.earlier_difference[r])
    inner_node(work, vector, state.earlier_difference, jet)
    apply(vector, back, state.earlier_difference)
    add_pull(known, True, before, here, True, vector, jet)
    inner_node(work, state.arrival, state.difference, jet)
    add_pull(known, False, here, before, False, state.difference, jet)
    add_pull(known, False, here, after, True, state.difference, jet)

    memcpy(unknown, state.difference, sizeof(unknown))
    while outcome == ITERATION_LIMIT and rounds < work.flow.rounds:
        memcpy(error, known, sizeof(error))
        inner_node(work, state.departure, unknown, jet)
        apply(vector, ahead, unknown)
        add_pull(error, True, after, here, False, vector, jet)
        outcome = improve(
            <double*> (unknown + 1), <double*> (error + 1), 2 * (N - 1), 1, jet,
            squared_norm(known, N), &last_error,
        )
        rounds += 1

    inverse[0] = state.frame
    multiply(&state.frame, False, 1, inverse, ahead)
    for r in range(N):
        state.earlier_difference[r], state.difference[r] = state.difference[r], unknown[r]
        state.arrival[r] = state.departure[r]
        state.departure[r] = plus(state.departure[r], unknown[r])
    return outcome


cdef inline void add_logarithm(
    Complex* tangent, double sign, const Complex* here, const Complex* there
) noexcept nogil:
    cdef Complex factor
    cdef lanes theta[3]
    edge_theta(here, there, theta)
    logarithm(inner(here, there, N), theta, <lanes*> &factor)
    add_multiple(tangent, scaled(sign, factor), there)
    make_tangent(tangent, here)


cdef inline void intrinsic_momentum(
    void* work, const double* four_nodes, double* covectors
) noexcept nogil:
    """The gradients of the two middle nodes' terms, each by the other node.

    Paired with a symmetry's field at the second and third node, their difference is conserved.
    """
    cdef const Complex* here
    cdef Complex arrival[N]
    cdef Complex difference[N]
    cdef lanes jet[10]
    cdef Py_ssize_t index
    memset(covectors, 0, 2 * sizeof(difference))
    for index in range(2):
        here = <const Complex*> four_nodes + (2 - index) * N
        memset(arrival, 0, sizeof(arrival))
        memset(difference, 0, sizeof(difference))
        add_logarithm(arrival, -1, here, here - N)
        add_logarithm(difference, 1, here, here - N)
        add_logarithm(difference, 1, here, here + N)
        inner_node(<FlowWorkspace*> work, arrival, difference, jet)
        add_pull(
            <Complex*> covectors + index * N, True, here, here + (2 * index - 1) * N, index,
            difference, jet,
        )
