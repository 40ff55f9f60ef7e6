"""A user's Lagrangian, as a part of each node's term.

One that reads only |v| and |A| joins the node's jet by its three squared lengths, and so goes the
way of the built-in one. Any other goes through the derivatives of the logarithms.
"""

from libc.string cimport memset

from derived.intrinsic.edge cimport logarithm
from qgen._core.algebra.arena cimport Arena, take
from qgen._core.algebra.frames cimport TangentFrame, embed
from qgen._core.algebra.lanes cimport (
    ZERO, Complex, conjugate, lanes, root, scaled, splat, times, weighted,
)
from qgen._core.algebra.levels cimport N
from qgen._core.interface cimport ACCELERATION, STATE, VELOCITY, Braket, Lagrangian
from qgen._core.intrinsic.action cimport Edge, Row, Sums
from qgen._core.intrinsic.brakets cimport (
    Brakets, add_ket_derivatives, find_jet, forget_derivatives, jet_size, lay_out_brakets,
)
from qgen._core.intrinsic.logarithms cimport Columns, pull_back

ctypedef struct OwnRow:
    lanes weights[2]  # of the Lagrangian with the arriving and with the leaving velocity
    lanes gain  # the acceleration for each second difference
    lanes time
    Complex velocities[2][N]
    Complex acceleration[N]

ctypedef struct OwnTerm:
    const Lagrangian* lagrangian
    Brakets* brakets
    Columns* columns
    OwnRow* rows
    lanes* jets  # (rows, 2, jet size), and one to spare


cdef inline void lay_out_own(
    OwnTerm* own, Arena* arena, const Lagrangian* lagrangian, Py_ssize_t rows
) noexcept nogil:
    own.lagrangian, own.brakets = lagrangian, lay_out_brakets(arena, lagrangian)
    own.columns = <Columns*> take(arena, sizeof(Columns))
    own.rows = <OwnRow*> take(arena, rows * sizeof(OwnRow))
    own.jets = <lanes*> take(arena, (2 * rows + 1) * jet_size(lagrangian) * sizeof(lanes))


cdef inline void take_over(OwnTerm* own, Py_ssize_t index, Row* row) noexcept nogil:
    """The row's acceleration is left to the formula. If that reads no velocity, one side does."""
    cdef OwnRow* own_row = own.rows + index
    cdef double factor = own.lagrangian.factor
    own_row.weights[0], own_row.weights[1] = factor * row.before, factor * row.after
    if not own.lagrangian.reads_velocity:
        own_row.weights[0] += own_row.weights[1]
    own_row.gain, row.stiffness = root(row.stiffness), ZERO


cdef inline lanes* select_side(
    OwnTerm* own, Py_ssize_t index, Py_ssize_t side, const TangentFrame* frame
) noexcept nogil:
    """Returns its jet."""
    own.brakets.kets[<int> STATE] = &frame.ket[0]
    own.brakets.kets[<int> VELOCITY] = own.rows[index].velocities[side]
    own.brakets.kets[<int> ACCELERATION] = own.rows[index].acceleration
    return own.jets + (2 * index + side) * jet_size(own.lagrangian)


cdef inline void find_kets(
    OwnRow* own_row, const Row* row, const TangentFrame* frame, Edge* onward, bint has_sides
) noexcept nogil:
    cdef Complex tangent[N - 1]
    cdef Complex factor
    cdef Edge* edge
    cdef Py_ssize_t side, r
    for r in range(N - 1):
        tangent[r] = scaled(own_row.gain, row.difference[r])
    embed(frame, tangent, own_row.acceleration)
    for side in range(2 * has_sides):
        edge = onward + side - 1
        logarithm(edge.overlap if side else conjugate(edge.overlap), edge.theta, <lanes*> &factor)
        factor = scaled(splat(2.0 * side - 1), factor)
        for r in range(N - 1):
            tangent[r] = times(factor, edge.forward[r] if side else edge.backward[r])
        embed(frame, tangent, own_row.velocities[side])


cdef inline Py_ssize_t length_of(
    const Braket* braket, Py_ssize_t side, lanes gain, lanes* multiple
) noexcept nogil:
    """Which of the node's three squared lengths the braket is a multiple of."""
    multiple[0] = braket.values[0] * (splat(1) if braket.ket == VELOCITY else gain * gain)
    return side if braket.ket == VELOCITY else 2


cdef inline void add_to_node_jet(
    lanes* node_jet, const Lagrangian* lagrangian, const OwnRow* own_row, Py_ssize_t side,
    const lanes* jet,
) noexcept nogil:
    cdef lanes first, second, weight = own_row.weights[side]
    cdef Py_ssize_t index, a, b
    for index in range(lagrangian.count):
        a = length_of(lagrangian.brakets + index, side, own_row.gain, &first)
        node_jet[1 + a] += weighted(weight * first, jet[1 + index])
    for index in range(lagrangian.pair_count):
        a = length_of(lagrangian.brakets + lagrangian.pairs[2 * index], side, own_row.gain, &first)
        b = length_of(
            lagrangian.brakets + lagrangian.pairs[2 * index + 1], side, own_row.gain, &second
        )
        a, b = min(a, b), max(a, b)
        node_jet[4 + a * (5 - a) // 2 + b] += (
            weight * first * second * jet[1 + lagrangian.count + index]
        )


cdef inline lanes add_own_value(
    OwnTerm* own, Py_ssize_t index, Row* row, const TangentFrame* frame, Edge* onward,
    double smoothing,
) noexcept nogil:
    """Add to the row's jet. Returns the size of the terms that its value is the sum of."""
    cdef OwnRow* own_row = own.rows + index
    cdef lanes size = ZERO
    cdef lanes* jet
    cdef Py_ssize_t side
    find_kets(own_row, row, frame, onward, own.lagrangian.reads_velocity)
    for side in range(1 + own.lagrangian.reads_velocity):
        jet = select_side(own, index, side, frame)
        size += weighted(own_row.weights[side], find_jet(own.brakets, own_row.time, smoothing, jet))
        row.jet[0] += weighted(own_row.weights[side], jet[0])
        if own.lagrangian.is_isotropic:
            add_to_node_jet(row.jet, own.lagrangian, own_row, side, jet)
    return size


cdef inline void add_own_derivatives(
    Sums** sums, OwnTerm* own, Py_ssize_t index, const TangentFrame* frame, Edge* onward
) noexcept nogil:
    """Of a formula that is not isotropic."""
    cdef Py_ssize_t side
    forget_derivatives(own.brakets)
    for side in range(1 + own.lagrangian.reads_velocity):
        add_ket_derivatives(
            own.brakets, side, own.rows[index].weights[side], select_side(own, index, side, frame)
        )
    pull_back(sums, own.columns, own.brakets, own.rows[index].gain, frame, onward)


cdef inline lanes value_at_rest(
    OwnTerm* own, lanes* jet, const TangentFrame* frame, lanes time
) noexcept nogil:
    cdef Complex rest[N]
    memset(rest, 0, sizeof(rest))
    own.brakets.kets[<int> STATE] = &frame.ket[0]
    own.brakets.kets[<int> VELOCITY] = own.brakets.kets[<int> ACCELERATION] = rest
    find_jet(own.brakets, time, 0, jet)
    return own.lagrangian.factor * jet[0]
