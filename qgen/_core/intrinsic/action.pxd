"""The smoothness term: one node's kernel, looped over the horizon."""

from derived.intrinsic.edge cimport logarithm, residual, squared_distance
from derived.intrinsic.jacobian cimport jacobian
from derived.intrinsic.node cimport intrinsic_node
from qgen._core.algebra.band cimport B, WIDTH
from qgen._core.algebra.frames cimport (
    TangentFrame, add_frame_overlap, coordinates, embed, make_probes,
)
from qgen._core.algebra.lanes cimport (
    Complex, conjugate, inner, lanes, pair, plus_times, splat, squared_norm, times,
)
from qgen._core.algebra.levels cimport N
from qgen._core.interface cimport Constants
from qgen._core.intrinsic.distance cimport theta_derivatives

ctypedef struct Edge:  # from a row to the next
    lanes counts  # 1, or 0 where the logarithm is taken as zero
    lanes sigma
    lanes theta[3]
    lanes squared  # its length
    Complex overlap
    Complex forward[N - 1]  # the later state in the earlier one's frame
    Complex backward[N - 1]

ctypedef struct Row:
    lanes before, after, stiffness  # its Quadrature
    Complex difference[N - 1]
    lanes squared  # the difference's length
    lanes jet[10]  # of its term, by the squared lengths of its two edges and of the difference
    lanes multiplier, force  # of the speed limit on the step that leaves it

ctypedef struct Sums:  # the derivatives by a row's nodes, while terms are being added to them
    lanes gradient[B]
    lanes hessian[B][WIDTH]


cdef inline void measure_edge(Edge* edge, const TangentFrame* ends) noexcept nogil:
    cdef Py_ssize_t order
    edge.overlap = inner(ends[0].ket, ends[1].ket, N)
    coordinates(ends, ends[1].ket, edge.overlap, edge.forward)
    coordinates(ends + 1, ends[0].ket, conjugate(edge.overlap), edge.backward)
    edge.sigma = edge.counts * squared_norm(edge.forward, N - 1)
    theta_derivatives(edge.sigma, edge.theta)
    for order in range(3):
        edge.theta[order] *= edge.counts
    squared_distance(edge.sigma, edge.theta, &edge.squared)


cdef inline void measure_difference(Row* row, const Edge* onward) noexcept nogil:
    cdef const Edge* before = onward - 1
    cdef Complex to_prev, to_next
    cdef Py_ssize_t r
    logarithm(conjugate(before.overlap), before.theta, <lanes*> &to_prev)
    logarithm(onward.overlap, onward.theta, <lanes*> &to_next)
    for r in range(N - 1):
        row.difference[r] = plus_times(
            times(to_prev, before.backward[r]), to_next, onward.forward[r]
        )
    row.squared = squared_norm(row.difference, N - 1)


cdef inline void start_jet(Row* row, const Edge* onward, const Constants* constants) noexcept nogil:
    """With the built-in Lagrangian. A user's formula and a speed limit add to it."""
    intrinsic_node(
        (onward - 1).squared, onward.squared, row.squared, row.before, row.after, row.stiffness,
        splat(constants.time_unit), splat(constants.length_unit), splat(constants.tension), row.jet,
    )


cdef inline void add_probes(
    Sums* sums, const lanes* factors, const Complex* state, const Complex* difference
) noexcept nogil:
    cdef Complex of_state = pair(factors[0], -factors[1])
    cdef Complex of_difference = pair(factors[2], -factors[3])
    cdef Complex* gradient = <Complex*> sums.gradient
    cdef Py_ssize_t r
    for r in range(N - 1):
        gradient[r] = plus_times(gradient[r], of_state, state[r])
        gradient[r] = plus_times(gradient[r], of_difference, difference[r])


cdef inline void add_residual(
    Sums** sums, const Row* row, const TangentFrame* frame, Edge* onward
) noexcept nogil:
    """Add the gradient of one node's term to the sums before it, at it and after it."""
    cdef Complex difference[N]
    cdef Complex difference_there[N - 1]
    cdef Complex there_difference
    cdef lanes factors[2][4]
    cdef Edge* edge
    cdef const Complex* outward
    cdef Py_ssize_t side
    embed(frame, row.difference, difference)
    for side in range(2):
        edge = onward if side else onward - 1
        outward = &edge.forward[0] if side else &edge.backward[0]
        there_difference = inner(outward, row.difference, N - 1)
        coordinates(frame + 2 * side - 1, difference, there_difference, difference_there)
        residual(
            edge.overlap if side else conjugate(edge.overlap), there_difference, edge.theta,
            row.jet[1 + side], row.jet[3], factors,
        )
        add_probes(sums[1], factors[0], outward, row.difference)
        add_probes(
            sums[2 * side], factors[1],
            &edge.backward[0] if side else &edge.forward[0], difference_there,
        )


cdef inline void add_outer_products(
    lanes* block, lanes[4]* factors, const lanes* left, const lanes* right
) noexcept nogil:
    """block += left^T factors right, for four probes on each side."""
    cdef lanes pulled[4]
    cdef Py_ssize_t a, r, s
    for r in range(B):
        for a in range(4):
            pulled[a] = (
                left[r] * factors[0][a] + left[B + r] * factors[1][a]
                + left[2 * B + r] * factors[2][a] + left[3 * B + r] * factors[3][a]
            )
        for s in range(B):
            block[r * WIDTH + s] += (
                pulled[0] * right[s] + pulled[1] * right[B + s]
                + pulled[2] * right[2 * B + s] + pulled[3] * right[3 * B + s]
            )


cdef inline void add_jacobian(
    Sums** sums, const Row* row, const TangentFrame* frames, const Edge* edges
) noexcept nogil:
    """Add the Hessian of the middle one's term to the sums of three nodes in a row."""
    cdef Complex across[N - 1]
    cdef lanes probes[3][4 * B]  # of each node: its two fellows, in order
    cdef lanes blocks[6][4][4]  # for each two nodes i <= j
    cdef lanes by_overlap[3][2]
    cdef lanes by_identity[3]
    cdef Complex prev_next = inner(frames[0].ket, frames[2].ket, N)
    cdef Py_ssize_t i, j, r
    make_probes(edges[0].forward, probes[0], N - 1)
    make_probes(edges[0].backward, probes[1], N - 1)
    make_probes(edges[1].forward, probes[1] + 2 * B, N - 1)
    make_probes(edges[1].backward, probes[2] + 2 * B, N - 1)
    coordinates(frames, frames[2].ket, prev_next, across)
    make_probes(across, probes[0] + 2 * B, N - 1)
    coordinates(frames + 2, frames[0].ket, conjugate(prev_next), across)
    make_probes(across, probes[2], N - 1)
    jacobian(
        edges[0].overlap, prev_next, edges[1].overlap, edges[0].theta, edges[1].theta, row.jet,
        blocks[0], blocks[1], blocks[2], blocks[3], blocks[4], blocks[5], by_overlap, by_identity,
    )
    for i in range(3):
        for r in range(B):
            sums[i].hessian[r][r] += by_identity[i]
        for j in range(i, 3):
            add_outer_products(
                &sums[i].hessian[0][(j - i) * B], blocks[i * (5 - i) // 2 + j],
                probes[i], probes[j],
            )
        for j in range(i + 1, 3):
            add_frame_overlap(
                &sums[i].hessian[0][(j - i) * B], WIDTH,
                pair(by_overlap[i + j - 1][0], -by_overlap[i + j - 1][1]),
                frames + i, frames + j, <Complex*> (probes[i] + (j - 1) * 2 * B),
            )
