"""From a formula's jet by its brakets to its derivatives by the kets psi, v and A.

The kets count as independent here, each with D real entries. A node has a velocity on each side,
so the derivatives have four slots: psi, the arriving v, the leaving v, and A.
"""

from libc.string cimport memset

from qgen._core.algebra.arena cimport Arena, take
from qgen._core.algebra.lanes cimport (
    LANES, ZERO, Complex, conjugate, each, lanes, magnitude, pair, plus_times, scaled, splat, times,
    weighted,
)
from qgen._core.algebra.levels cimport N
from qgen._core.interface cimport ACCELERATION, FIRST_LEVEL, VELOCITY, Braket, Lagrangian

cdef enum:
    D = 2 * N
    SLOTS = 4

# The vectors come first, where they are aligned with the cache's lines.
ctypedef struct Brakets:
    lanes half_hessian[SLOTS * D][SLOTS * D]  # the Hessian is this plus its transpose
    Complex gradient[SLOTS][N]
    Complex first_level[N]
    const Lagrangian* lagrangian
    const Complex* kets[4]  # by `Argument`. The caller sets the first three.
    lanes* inputs  # each braket, and then the time
    Complex* slopes  # (count, 2, N): each braket's gradient by its bra and by its ket


cdef inline Py_ssize_t jet_size(const Lagrangian* lagrangian) noexcept nogil:
    return 1 + lagrangian.count + lagrangian.pair_count


cdef inline Brakets* lay_out_brakets(Arena* arena, const Lagrangian* lagrangian) noexcept nogil:
    cdef Brakets* work = <Brakets*> take(arena, sizeof(Brakets))
    cdef lanes* inputs = <lanes*> take(arena, (lagrangian.count + 1) * sizeof(lanes))
    cdef Complex* slopes = <Complex*> take(arena, lagrangian.count * 2 * N * sizeof(Complex))
    if arena.memory:
        work.lagrangian, work.inputs, work.slopes = lagrangian, inputs, slopes
        work.first_level[0].re = splat(1)
        work.kets[<int> FIRST_LEVEL] = work.first_level
    return work


cdef inline Complex entry_of(const Braket* braket, Py_ssize_t index) noexcept nogil:
    return pair(splat(braket.values[2 * index]), splat(braket.values[2 * index + 1]))


cdef inline lanes value_of(
    const Braket* braket, const Complex* bra, const Complex* ket
) noexcept nogil:
    cdef lanes sum = ZERO
    cdef Complex moved, left
    cdef Py_ssize_t index
    for index in range(braket.count):
        moved = times(entry_of(braket, index), ket[braket.places[2 * index + 1]])
        left = bra[braket.places[2 * index]]
        sum += left.re * moved.re + left.im * moved.im
    return sum


cdef inline void add_slopes(
    Complex* by_bra, Complex* by_ket, lanes factor, const Braket* braket, const Complex* bra,
    const Complex* ket,
) noexcept nogil:
    """Add a multiple of O ket to the one, and of O^H bra to the other."""
    cdef Complex entry
    cdef Py_ssize_t index, row, column
    for index in range(braket.count):
        row, column = braket.places[2 * index], braket.places[2 * index + 1]
        entry = scaled(factor, entry_of(braket, index))
        by_bra[row] = plus_times(by_bra[row], entry, ket[column])
        by_ket[column] = plus_times(by_ket[column], conjugate(entry), bra[row])


cdef inline lanes find_jet(Brakets* work, lanes time, double smoothing, lanes* jet) noexcept nogil:
    """At `kets`. Returns the size of the terms that make up its value, which sets its rounding."""
    cdef const Lagrangian* lagrangian = work.lagrangian
    cdef const Braket* braket
    cdef Py_ssize_t index
    for index in range(lagrangian.count):
        braket = lagrangian.brakets + index
        work.inputs[index] = value_of(braket, work.kets[braket.bra], work.kets[braket.ket])
    work.inputs[lagrangian.count] = time
    lagrangian.kernel.tabulate(
        lagrangian.parameters, smoothing, LANES, each(work.inputs), each(jet)
    )
    cdef lanes size = magnitude(jet[0])
    for index in range(lagrangian.count):
        size += magnitude(weighted(work.inputs[index], jet[1 + index]))
    return size


cdef inline Py_ssize_t slot_of(Py_ssize_t argument, Py_ssize_t side) noexcept nogil:
    return 3 if argument == ACCELERATION else 1 + side if argument == VELOCITY else 0


cdef inline bint has_own_slope(const Braket* braket) noexcept nogil:
    """Whether the bra has: not if it is constant, nor if the ket's slope takes in its share."""
    return braket.bra != braket.ket and braket.bra != FIRST_LEVEL


cdef inline void forget_derivatives(Brakets* work) noexcept nogil:
    memset(work.gradient, 0, sizeof(work.gradient))
    memset(work.half_hessian, 0, sizeof(work.half_hessian))


cdef inline void add_braket_derivatives(
    Brakets* work, Py_ssize_t index, Py_ssize_t side, lanes factor
) noexcept nogil:
    """Of a multiple of one braket. Its slopes are kept if a second derivative needs them."""
    cdef const Braket* braket = work.lagrangian.brakets + index
    cdef Complex* slopes = work.slopes + index * 2 * N
    cdef Py_ssize_t slots[2]
    cdef Py_ssize_t part, r, row, column
    cdef Complex entry
    slots[0], slots[1] = slot_of(braket.bra, side), slot_of(braket.ket, side)
    if not braket.is_curved and braket.bra != FIRST_LEVEL:
        add_slopes(
            work.gradient[slots[0]], work.gradient[slots[1]], factor, braket,
            work.kets[braket.bra], work.kets[braket.ket],
        )
    else:
        for r in range(2 * N):
            slopes[r] = pair(ZERO, ZERO)
        add_slopes(
            slopes + N * (braket.bra == braket.ket), slopes + N, splat(1), braket,
            work.kets[braket.bra], work.kets[braket.ket],
        )
        for part in range(not has_own_slope(braket), 2):
            for r in range(D):
                (<lanes*> work.gradient[slots[part]])[r] += factor * (<lanes*> slopes)[part * D + r]
    for r in range(braket.count if braket.bra != FIRST_LEVEL else 0):
        row = slots[0] * D + 2 * braket.places[2 * r]
        column = slots[1] * D + 2 * braket.places[2 * r + 1]
        entry = scaled(factor, entry_of(braket, r))
        if braket.values[2 * r]:
            work.half_hessian[row][column] += entry.re
            work.half_hessian[row + 1][column + 1] += entry.re
        if braket.values[2 * r + 1]:
            work.half_hessian[row][column + 1] -= entry.im
            work.half_hessian[row + 1][column] += entry.im


cdef inline void add_slope_product(
    Brakets* work, const Py_ssize_t* indices, Py_ssize_t side, lanes factor
) noexcept nogil:
    """A multiple of the outer product of two brakets' slopes."""
    cdef const Braket* first = work.lagrangian.brakets + indices[0]
    cdef const Braket* second = work.lagrangian.brakets + indices[1]
    cdef lanes right[D]
    cdef lanes entry
    cdef lanes* target
    cdef const lanes* left
    cdef Py_ssize_t a, b, r, s, row, column
    for b in range(not has_own_slope(second), 2):
        column = D * slot_of(second.ket if b else second.bra, side)
        for s in range(D):
            right[s] = factor * (<lanes*> work.slopes)[(2 * indices[1] + b) * D + s]
        for a in range(not has_own_slope(first), 2):
            row = D * slot_of(first.ket if a else first.bra, side)
            left = <lanes*> work.slopes + (2 * indices[0] + a) * D
            for r in range(D):
                entry, target = left[r], work.half_hessian[row + r] + column
                for s in range(D):
                    target[s] += entry * right[s]


cdef inline void add_ket_derivatives(
    Brakets* work, Py_ssize_t side, lanes weight, const lanes* jet
) noexcept nogil:
    """Of a multiple of the formula at `kets`, whose velocity is that on the given side."""
    cdef const Lagrangian* lagrangian = work.lagrangian
    cdef const Py_ssize_t* indices
    cdef Py_ssize_t index
    cdef lanes factor
    for index in range(lagrangian.count):
        add_braket_derivatives(work, index, side, weighted(weight, jet[1 + index]))
    for index in range(lagrangian.pair_count):
        indices = lagrangian.pairs + 2 * index
        factor = weight * jet[1 + lagrangian.count + index]
        add_slope_product(work, indices, side, factor * (0.5 if indices[0] == indices[1] else 1.0))
