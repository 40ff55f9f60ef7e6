"""The chain rule from a node's state and two velocities to the three nodes that give them.

The leaving velocity is log(next), and the arriving one is -log(prev).
"""

from derived.intrinsic.logarithm cimport logarithm_curvature, logarithm_slopes
from qgen._core.algebra.band cimport B, WIDTH
from qgen._core.algebra.frames cimport (
    TangentFrame, add_frame_overlap, coordinates, make_probes, real_basis,
)
from qgen._core.algebra.lanes cimport (
    ZERO, Complex, conjugate, inner, lanes, pair, plus, plus_times, real_product, scaled, splat,
    times,
)
from qgen._core.algebra.levels cimport N
from qgen._core.intrinsic.action cimport Edge, Sums, add_outer_products
from qgen._core.intrinsic.brakets cimport D, SLOTS, Brakets

ctypedef struct Rows:
    lanes* at
    Py_ssize_t stride

# How the kets change with each coordinate of a node.
ctypedef struct Columns:
    Complex here[B][3][N]  # psi and both velocities
    Complex beside[2][B][N]  # a neighbour changes only the velocity on its own side
    Complex basis[B][N]
    lanes pulled[B][3 * D]  # the Hessian by the kets, times one node's columns


cdef inline void find_columns(
    Complex* columns, Py_ssize_t stride, lanes sign, const Complex* basis, const Complex* fellow,
    const Complex* here, const Complex* there, const Complex* of_delta, const Complex* of_here,
    const Complex* of_there,
) noexcept nogil:
    """Those of sign * log(there), for one of its two nodes. `fellow` is the other in its frame."""
    cdef Complex along[2][N]
    cdef lanes probes[2 * B]
    cdef Complex direct = scaled(sign, of_delta[0])
    cdef Py_ssize_t probe, column, r
    make_probes(fellow, probes, N - 1)
    for probe in range(2):
        for r in range(N):
            along[probe][r] = scaled(
                sign, plus_times(times(of_here[probe], here[r]), of_there[probe], there[r])
            )
    for column in range(B):
        for r in range(N):
            columns[column * stride + r] = plus_times(
                plus(scaled(probes[column], along[0][r]), scaled(probes[B + column], along[1][r])),
                direct, basis[column * N + r],
            )


cdef inline void add_edge_curvature(
    Sums** sums, Py_ssize_t side, const TangentFrame* here, Edge* edge,
    const Complex* covector,
) noexcept nogil:
    """Add the Hessian of Re <covector|log(there)>, with `there` on the given side."""
    cdef const TangentFrame* there = here + 2 * side - 1
    cdef Complex products[2]
    cdef Complex in_frame[N - 1]
    cdef lanes probes[2][4 * B]
    cdef lanes blocks[4][4][4]
    cdef lanes by_overlap[1][2]
    cdef lanes by_identity[2]
    cdef Py_ssize_t node, r, s
    make_probes(&edge.forward[0] if side else &edge.backward[0], probes[0], N - 1)
    make_probes(&edge.backward[0] if side else &edge.forward[0], probes[1], N - 1)
    for node in range(2):
        products[node] = inner((there if node else here).ket, covector, N)
        coordinates(there if node else here, covector, products[node], in_frame)
        make_probes(in_frame, probes[node] + 2 * B, N - 1)
    logarithm_curvature(
        edge.overlap if side else conjugate(edge.overlap), products[0], products[1], edge.theta,
        blocks[0], blocks[1], blocks[2], by_overlap, by_identity,
    )
    add_outer_products(sums[1].hessian[0], blocks[0], probes[0], probes[0])
    add_outer_products(sums[2 * side].hessian[0], blocks[2], probes[1], probes[1])
    for r in range(B):
        sums[1].hessian[r][r] += by_identity[0]
        sums[2 * side].hessian[r][r] += by_identity[1]
    # The band holds the block whose rows belong to the earlier node.
    for r in range(4):
        for s in range(4):
            blocks[3][r][s] = blocks[1][r][s] if side else blocks[1][s][r]
    add_outer_products(&sums[side].hessian[0][B], blocks[3], probes[1 - side], probes[side])
    add_frame_overlap(
        &sums[side].hessian[0][B], WIDTH,
        pair(by_overlap[0][0], -by_overlap[0][1] if side else by_overlap[0][1]),
        here + side - 1, here + side, edge.forward,
    )


cdef inline void find_all_columns(
    Columns* columns, const TangentFrame* frame, Edge* onward
) noexcept nogil:
    cdef Complex of_delta[2]
    cdef Complex of_here[2][2]
    cdef Complex of_there[2][2]
    cdef Edge* edge
    cdef const TangentFrame* there
    cdef Py_ssize_t side, column, r
    real_basis(frame, columns.basis[0])
    for column in range(B):
        for r in range(N):
            columns.here[column][0][r] = columns.basis[column][r]
    for side in range(2):
        edge, there = onward + side - 1, frame + 2 * side - 1
        logarithm_slopes(
            edge.overlap if side else conjugate(edge.overlap), edge.theta,
            <lanes[2]*> of_delta, <lanes[4]*> of_here, <lanes[4]*> of_there,
        )
        find_columns(
            columns.here[0][1 + side], 3 * N, splat(2.0 * side - 1), columns.basis[0],
            &edge.forward[0] if side else &edge.backward[0], frame.ket, there.ket,
            of_delta, of_here[0], of_there[0],
        )
        real_basis(there, columns.beside[side][0])
        find_columns(
            columns.beside[side][0], N, splat(2.0 * side - 1), columns.beside[side][0],
            &edge.backward[0] if side else &edge.forward[0], frame.ket, there.ket,
            of_delta + 1, of_here[1], of_there[1],
        )


cdef inline void multiply_rows(
    Rows result, bint keep, Rows left, Py_ssize_t height, Rows right, Py_ssize_t width,
    Py_ssize_t depth,
) noexcept nogil:
    """result = left right^T, or that added to it. Two rows by two at a time share their loads."""
    cdef lanes a, b, c, d
    cdef const lanes* upper
    cdef const lanes* first
    cdef lanes* corner
    cdef Py_ssize_t r, s, k
    for r in range(height // 2):
        for s in range(width // 2):
            upper, first = left.at + 2 * r * left.stride, right.at + 2 * s * right.stride
            corner = result.at + 2 * (r * result.stride + s)
            a = b = c = d = ZERO
            if keep:
                a, b, c, d = corner[0], corner[1], corner[result.stride], corner[result.stride + 1]
            for k in range(depth):
                a += upper[k] * first[k]
                b += upper[k] * first[right.stride + k]
                c += upper[left.stride + k] * first[k]
                d += upper[left.stride + k] * first[right.stride + k]
            corner[0], corner[1], corner[result.stride], corner[result.stride + 1] = a, b, c, d


cdef inline void add_node_columns(
    Sums** sums, Columns* columns, Brakets* brakets, Py_ssize_t node, Complex* own,
    Py_ssize_t first, Py_ssize_t size,
) noexcept nogil:
    """A node's gradient, and its blocks with itself and with earlier nodes. Its columns cover
    `size` entries of the kets, from the `first` on."""
    cdef Py_ssize_t lowest = 0 if node else D, s
    cdef lanes* pulled = columns.pulled[0]
    for s in range(B):
        sums[node].gradient[s] += real_product(
            <lanes*> brakets.gradient + first, <lanes*> own + s * size, size
        )
    multiply_rows(
        Rows(pulled + lowest, 3 * D), False, Rows(<lanes*> own, size), B,
        Rows(&brakets.half_hessian[lowest][first], SLOTS * D), 3 * D if node else D, size,
    )
    multiply_rows(
        Rows(&sums[0].hessian[0][node * B], WIDTH), True, Rows(<lanes*> columns.beside[0], D), B,
        Rows(pulled + D, 3 * D), B, D,
    )
    if node >= 1:
        multiply_rows(
            Rows(&sums[1].hessian[0][(node - 1) * B], WIDTH), True,
            Rows(<lanes*> columns.here, 3 * D), B, Rows(pulled, 3 * D), B, 3 * D,
        )
    if node == 2:
        multiply_rows(
            Rows(&sums[2].hessian[0][0], WIDTH), True, Rows(<lanes*> columns.beside[1], D), B,
            Rows(pulled + 2 * D, 3 * D), B, D,
        )


cdef inline void eliminate_acceleration(Brakets* brakets, lanes gain) noexcept nogil:
    """A is gain * (leaving v - arriving v). This leaves the whole Hessian in three slots."""
    cdef lanes* gradient = <lanes*> brakets.gradient
    cdef lanes[SLOTS * D]* half = brakets.half_hessian
    cdef lanes by_slots[SLOTS][SLOTS]
    cdef Py_ssize_t r, s, a, b
    for r in range(D):
        gradient[D + r] -= gain * gradient[3 * D + r]
        gradient[2 * D + r] += gain * gradient[3 * D + r]
        for s in range(r + 1):
            for a in range(SLOTS):
                for b in range(SLOTS):
                    by_slots[a][b] = half[a * D + r][b * D + s] + half[b * D + s][a * D + r]
                by_slots[a][1] -= gain * by_slots[a][3]
                by_slots[a][2] += gain * by_slots[a][3]
            for b in range(3):
                by_slots[1][b] -= gain * by_slots[3][b]
                by_slots[2][b] += gain * by_slots[3][b]
                for a in range(3):
                    half[a * D + r][b * D + s] = half[b * D + s][a * D + r] = by_slots[a][b]


cdef inline void pull_back(
    Sums** sums, Columns* columns, Brakets* brakets, lanes gain, const TangentFrame* frame,
    Edge* onward,
) noexcept nogil:
    """Add the derivatives that `brakets` holds to the sums of the three nodes."""
    cdef Complex covector[N]
    cdef Py_ssize_t side, r
    eliminate_acceleration(brakets, gain)
    find_all_columns(columns, frame, onward)
    add_node_columns(sums, columns, brakets, 0, columns.beside[0][0], D, D)
    add_node_columns(sums, columns, brakets, 1, columns.here[0][0], 0, 3 * D)
    add_node_columns(sums, columns, brakets, 2, columns.beside[1][0], 2 * D, D)
    # Normalising the moved state shortens it by |delta|^2 / 2.
    cdef lanes outward = real_product(brakets.gradient[0], frame.ket, D)
    for r in range(B):
        sums[1].hessian[r][r] -= outward
    for side in range(2):
        for r in range(N):
            covector[r] = scaled(splat(2.0 * side - 1), brakets.gradient[1 + side][r])
        add_edge_curvature(sums, side, frame, onward + side - 1, covector)
