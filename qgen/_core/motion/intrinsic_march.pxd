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
    Complex, conjugate, inner, lanes, minus, pair, plus, plus_times, scaled, squared_norm,
)
from qgen._core.algebra.levels cimport N
from qgen._core.algebra.matrices cimport Matrix, apply, multiply
from qgen._core.propagators.dense.exponential cimport propagate
from qgen._core.interface cimport Constants
from qgen._core.intrinsic.distance cimport theta_derivatives
from qgen._core.motion.implicit cimport improve
from qgen._core.motion.own_equation cimport divide_by_inertia, find_node_slopes
from qgen._core.motion.workspace cimport FlowWorkspace, add_multiple, find_force, make_tangent

ctypedef struct MarchingState:
    Matrix frame  # its first column is the node
    Complex arrival[N]  # the step that led here, as a tangent in that frame
    Complex departure[N]
    Complex earlier_difference[N]  # in the previous node's frame
    Complex difference[N]

ctypedef struct Node:  # with the derivatives of its term
    const Complex* state
    Complex difference[N]
    lanes jet[10]
    bint has_slopes  # of a user's Lagrangian; see `find_node_slopes`
    Complex slopes[3][N]


cdef inline void edge_theta(const Complex* here, const Complex* there, lanes* theta) noexcept nogil:
    cdef Complex chord[N]
    memcpy(chord, there, sizeof(chord))
    make_tangent(chord, here)
    theta_derivatives(squared_norm(chord, N), theta)


cdef inline void inner_node(
    FlowWorkspace* work, Node* node, double time, const Matrix* frame, const Complex* arrival
) noexcept nogil:
    """The derivatives of a node's term, from its state, its second difference and the step that
    leads to it. They are all given in the frame."""
    cdef Constants given = work.flow.constants
    cdef Complex departure[N]
    cdef Complex in_lab[3][N]
    cdef Complex slopes[3][N]
    cdef Py_ssize_t r
    for r in range(N):
        departure[r] = plus(arrival[r], node.difference[r])
    intrinsic_node(
        squared_norm(arrival, N), squared_norm(departure, N), squared_norm(node.difference, N),
        0.5, 0.5, not work.brakets, given.time_unit, given.length_unit, given.tension, node.jet,
    )
    node.has_slopes = work.brakets != NULL
    if node.has_slopes:
        apply(in_lab[0], frame, node.state)
        apply(in_lab[1], frame, arrival)
        apply(in_lab[2], frame, node.difference)
        find_node_slopes(work, time, in_lab[0], in_lab[1], in_lab[2], slopes)
        for r in range(3):
            apply_adjoint(node.slopes[r], frame, slopes[r])


cdef inline void apply_adjoint(
    Complex* result, const Matrix* matrix, const Complex* vector
) noexcept nogil:
    cdef Py_ssize_t r, s
    memset(result, 0, N * sizeof(Complex))
    for r in range(N):
        for s in range(N):
            result[s] = plus_times(result[s], conjugate(matrix.at[r][s]), vector[r])


cdef inline void add_pull(
    Complex* gradient, bint at_there, const Node* node, const Complex* there, bint is_next
) noexcept nogil:
    """Add one edge's share of the gradient of a node's term, by one of the edge's two nodes."""
    cdef const Complex* here = node.state
    cdef Complex covector[N]  # half the term's gradient by the logarithm, apart from its length
    cdef lanes theta[3]
    cdef lanes factors[2][4]
    memset(covector, 0, sizeof(covector))
    add_multiple(covector, pair(node.jet[3], 0), node.difference)
    if node.has_slopes:
        add_multiple(covector, pair(0.5, 0), node.slopes[is_next])
    edge_theta(here, there, theta)
    residual(
        inner(here, there, N), inner(there, covector, N), theta, node.jet[1 + is_next], 1, factors
    )
    cdef lanes* factor = factors[at_there]
    add_multiple(gradient, pair(factor[0], -factor[1]), here if at_there else there)
    add_multiple(gradient, pair(factor[2], -factor[3]), covector)
    make_tangent(gradient, there if at_there else here)


cdef inline void scale_by_inertia(
    FlowWorkspace* work, const Matrix* frame, const Matrix* ahead, Complex* vector
) noexcept nogil:
    """From a force on a node to the next node's second difference that would balance it."""
    cdef Complex state[N]
    cdef Complex carried[N]
    cdef Complex in_lab[N]
    apply(carried, ahead, work.identity.at[0])
    apply(state, frame, carried)
    apply(carried, ahead, vector)
    apply(in_lab, frame, carried)
    divide_by_inertia(work, state, in_lab)
    apply_adjoint(carried, frame, in_lab)
    apply_adjoint(vector, ahead, carried)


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


cdef inline void find_known_pulls(
    FlowWorkspace* work, double time, const MarchingState* state, const Matrix* back,
    const Complex* after, Complex* known,
) noexcept nogil:
    """The gradient, by the present node, of V and of its own and the previous node's terms."""
    cdef const Complex* here = work.identity.at[0]
    cdef Complex before[N]
    cdef Complex vector[N]
    cdef Complex carried[N]
    cdef Node node
    cdef Py_ssize_t r
    apply(before, back, here)
    apply(vector, &state.frame, here)
    find_force(work, time, vector, carried)
    apply_adjoint(known, &state.frame, carried)

    for r in range(N):
        vector[r] = minus(state.arrival[r], state.earlier_difference[r])
    apply(carried, back, vector)
    apply(node.difference, back, state.earlier_difference)
    node.state = before
    inner_node(work, &node, time - 1, &state.frame, carried)
    add_pull(known, True, &node, here, True)

    memcpy(node.difference, state.difference, sizeof(vector))
    node.state = here
    inner_node(work, &node, time, &state.frame, state.arrival)
    if node.has_slopes:
        add_multiple(known, pair(1, 0), node.slopes[2])
    add_pull(known, False, &node, before, False)
    add_pull(known, False, &node, after, True)


cdef inline Outcome intrinsic_step(void* workspace, double time, double* entries) noexcept nogil:
    cdef FlowWorkspace* work = <FlowWorkspace*> workspace
    cdef MarchingState* state = <MarchingState*> entries
    cdef Matrix* spare = work.work + 4
    cdef Matrix* ahead = work.work + 5
    cdef const Complex* here = work.identity.at[0]
    cdef Complex after[N]
    cdef Complex arrival[N]
    cdef Complex known[N]
    cdef Complex error[N]
    cdef Complex unknown[N]
    cdef Node node
    cdef double last_error = INFINITY
    cdef Outcome outcome = ITERATION_LIMIT
    cdef Py_ssize_t r, rounds = 0
    cdef double speed_squared = squared_norm(state.departure, N)
    if not speed_squared < 0.5:
        return TOO_COARSE
    transport(work, spare, -1, state.arrival)
    transport(work, ahead, 1, state.departure)
    apply(after, ahead, here)
    apply(arrival, ahead, state.departure)
    find_known_pulls(work, time, state, spare, after, known)
    cdef double known_squared = squared_norm(known, N)

    memcpy(unknown, state.difference, sizeof(unknown))
    node.state = after
    while outcome == ITERATION_LIMIT and rounds < work.flow.rounds:
        memcpy(error, known, sizeof(error))
        apply(node.difference, ahead, unknown)
        inner_node(work, &node, time + 1, &state.frame, arrival)
        add_pull(error, True, &node, here, False)
        if node.has_slopes:
            # Scaled so, the equation is like that of |A|^2 / 2, with terms as large as |v|^2.
            scale_by_inertia(work, &state.frame, ahead, error)
            node.jet[3], node.jet[9] = 0.5, 0
            known_squared = squared_norm(state.difference, N) + speed_squared * speed_squared
        outcome = improve(
            <double*> (unknown + 1), <double*> (error + 1), 2 * (N - 1), 1, node.jet,
            known_squared, &last_error,
        )
        rounds += 1

    spare[0] = state.frame
    multiply(&state.frame, False, 1, spare, ahead)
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
    void* workspace, double time, const double* four_nodes, double* covectors
) noexcept nogil:
    """The gradients of the two middle nodes' terms, each by the other node. The time is the first
    node's.

    Paired with a symmetry's field at the second and third node, their difference is conserved.
    """
    cdef FlowWorkspace* work = <FlowWorkspace*> workspace
    cdef const Complex* here
    cdef Complex arrival[N]
    cdef Node node
    cdef Py_ssize_t index
    memset(covectors, 0, 2 * sizeof(arrival))
    for index in range(2):
        node.state = here = <const Complex*> four_nodes + (2 - index) * N
        memset(arrival, 0, sizeof(arrival))
        memset(node.difference, 0, sizeof(arrival))
        add_logarithm(arrival, -1, here, here - N)
        add_logarithm(node.difference, 1, here, here - N)
        add_logarithm(node.difference, 1, here, here + N)
        inner_node(work, &node, time + 2 - index, &work.identity, arrival)
        add_pull(<Complex*> covectors + index * N, True, &node, here + (2 * index - 1) * N, index)
