"""What lies at one state: how high the potentials are, and how far off the obstacles."""

from libc.math cimport INFINITY, acos, atan2, sqrt

from qgen._core.algebra.kets cimport amplitude, distance, overlap, to_bloch_vector
from qgen._core.algebra.vectors cimport dot3
from qgen._core.interface cimport Observable, Term
from qgen._core.mpc.state cimport Level, Loop, Wall, node_ket, time_of
from qgen._core.potentials.regions cimport EDGE, Piece, is_crossed, nearest_cap
from qgen._core.potentials.shifts cimport shift_potential

ctypedef struct Heights:  # of h V, in the kernel's unit
    double total
    double soft  # of the potentials without a clearance


cdef inline double expectation(
    Loop* loop, const Term* term, Py_ssize_t a, const amplitude* ket, double time
) noexcept nogil:
    cdef const Observable* observable = term.observables + a
    cdef const amplitude* eigenkets = <const amplitude*> observable.eigenkets
    cdef amplitude z
    cdef double sum = 0
    cdef Py_ssize_t index
    if term.track.length:
        term.track.locate(&term.track, time, loop.registers, <double*> loop.center, loop.levels)
        eigenkets = loop.center
    for index in range(observable.rank):
        z = overlap(eigenkets + index * loop.levels, ket, loop.levels)
        sum += observable.eigenvalues[index] * (
            z.real if observable.is_linear else z.real * z.real + z.imag * z.imag
        )
    return sum


cdef inline double term_value(
    Loop* loop, const Term* term, const amplitude* ket, double time, bint is_shifted
) noexcept nogil:
    cdef Py_ssize_t count = term.observable_count, a
    cdef double* jet = loop.inputs + count + 2
    for a in range(count):
        loop.inputs[a] = expectation(loop, term, a, ket, time)
    loop.inputs[count], loop.inputs[count + 1] = max(0.0, 1 - loop.inputs[0]), time
    term.kernel(term.parameters, 0, 1, loop.inputs, jet)
    if is_shifted and term.softness > 0:
        shift_potential(term, 1, jet)
    return jet[0]


cdef inline Heights heights(Loop* loop, const amplitude* ket, double time) noexcept nogil:
    cdef Heights found = Heights(0, 0)
    cdef double height
    cdef Py_ssize_t index
    for index in range(loop.potential_count):
        height = loop.terms.items[index].weights[0] * term_value(
            loop, loop.terms.items + index, ket, time, True
        )
        found.total += height
        found.soft += height if loop.is_soft[index] else 0
    return found


cdef inline double region_distance(
    const Wall* wall, const double* n, Py_ssize_t* entered
) noexcept nogil:
    """It is negative within a cap or a polygon. For a polygon, its nearest edge is `entered`."""
    cdef Piece* piece
    cdef double center[3]
    cdef double least = INFINITY, of_shape = INFINITY, angle
    cdef bint is_inside = False
    cdef Py_ssize_t index, nearest = -1
    entered[0] = -1
    for index in range(<Py_ssize_t> wall.piece_count):
        piece = <Piece*> (wall + 1) + index
        angle = nearest_cap(piece, n, center)
        angle = acos(max(-1.0, min(1.0, dot3(n, center)))) / 2 - angle
        if angle < of_shape:
            of_shape, nearest = angle, index
        is_inside ^= <int> piece.kind >= EDGE and is_crossed(piece, n)
        if <int> piece.kind != EDGE:
            if is_inside and -of_shape < least:
                of_shape, entered[0] = -of_shape, nearest
            least, of_shape, is_inside = min(least, of_shape), INFINITY, False
    return least


cdef inline double gap(Loop* loop, const amplitude* ket, double time, Level level) noexcept nogil:
    """By how much the ket is beyond that distance from every obstacle that has a clearance. A
    centre that is undefined at some instant is nowhere then."""
    cdef const Wall* wall
    cdef double least = INFINITY, apart
    cdef double n[3]
    cdef Py_ssize_t index, entered
    for index in range(loop.wall_count):
        wall = <const Wall*> loop.walls[index].parameters
        if wall.piece_count:
            to_bloch_vector(n, ket)
            apart = region_distance(wall, n, &entered)
        else:
            apart = expectation(loop, loop.walls + index, 0, ket, time)
            apart = atan2(sqrt(max(0.0, 1 - apart)), sqrt(apart))
        if apart - wall.levels[<int> level] < least:
            least = apart - wall.levels[<int> level]
    return least


cdef inline double travel(Loop* loop, const Term* wall, double time, double span) noexcept nogil:
    """How far its centre moves, as far as four chords tell."""
    cdef amplitude* before = loop.center + loop.levels
    cdef amplitude* after = loop.center
    cdef double sum = 0, chord
    cdef Py_ssize_t part
    for part in range(5 if wall.track.length and span else 0):
        before, after = after, before
        wall.track.locate(
            &wall.track, time + span * part / 4, loop.registers, <double*> after, loop.levels
        )
        chord = distance(before, after, loop.levels) if part else 0
        sum += chord if chord > 0 else 0
    return sum


cdef inline double height_at(Loop* loop, Py_ssize_t node) noexcept nogil:
    """h W at a node of the trial point's path."""
    cdef double time = time_of(loop, node), height = heights(loop, node_ket(loop, node), time).total
    if not loop.tracking:
        return height
    return height + loop.aims[1].weights[0] * term_value(
        loop, loop.aims + 1, node_ket(loop, node), time, False
    )


cdef inline double last_height(Loop* loop) noexcept nogil:
    return height_at(loop, loop.steps)
