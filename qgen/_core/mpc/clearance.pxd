"""Whether a motion keeps its distance at every instant, and where the nearest way out is.

A gap changes no faster than the state and the obstacles move. So from each point of a motion the
piece that is shorter than its gap is clear, and the check strides on by that.
"""

from libc.math cimport M_PI_2, isfinite

from qgen._core.algebra.kets cimport (
    amplitude, copy_ket, distance, exponential, length, logarithm, make_tangent, normalise,
)
from qgen._core.algebra.vectors cimport next_random
from qgen._core.mpc.state cimport CLEARANCE, MARGIN, Level, Loop, node_ket, time_of
from qgen._core.mpc.terrain cimport gap, heights, travel

cdef enum:
    MOST_STRIDES = 5000  # a motion that needs more grazes an obstacle, and counts as touching it
    EXIT_DIRECTIONS = 48

cdef extern from *:
    const double UNSEEN "1.5"  # allows for speeds between the instants at which they are measured
    const double TOUCHING "1e-9"  # radians
    const double NEAREST_EXIT "1e-3"  # radians. The search then widens by a share, up to a limit.
    const double EXIT_GROWTH "0.25"
    const double EXIT_SPACING "0.03"


cdef inline double obstacles_travel(Loop* loop, double time, double span) noexcept nogil:
    cdef double most = 0
    cdef Py_ssize_t index
    for index in range(loop.wall_count):
        most = max(most, travel(loop, loop.walls + index, time, span))
    return UNSEEN * most


cdef inline bint is_geodesic_clear(
    Loop* loop, const amplitude* first, const amplitude* last, double time, double span, Level level
) noexcept nogil:
    """If it takes the time `span`."""
    cdef amplitude* tangent = loop.marching
    cdef amplitude* ket = tangent + loop.levels
    cdef double here = gap(loop, first, time, level), there = gap(loop, last, time + span, level)
    cdef double done = 0, speed
    cdef Py_ssize_t _
    if not (here > 0 and there > 0):
        return False
    logarithm(tangent, first, last, loop.levels)
    speed = length(tangent, loop.levels) + obstacles_travel(loop, time, span)
    for _ in range(MOST_STRIDES):
        if here + there >= speed * (1 - done):
            return True
        done += here / speed
        exponential(ket, first, tangent, done, loop.levels)
        here = gap(loop, ket, time + done * span, level)
        if not here > TOUCHING:
            break
    return False


cdef inline double speed_at(
    Loop* loop, Py_ssize_t node, double done, const amplitude* ket
) noexcept nogil:
    cdef amplitude* later = loop.marching + 2 * loop.levels
    copy_ket(later, ket, loop.levels)
    loop.carry(loop, node, done, done + 1e-7, later)
    return 1.001e7 * distance(ket, later, loop.levels)


cdef inline bint is_driven_step_clear(Loop* loop, Py_ssize_t node, Level level) noexcept nogil:
    """A constant Hamiltonian moves a state at a constant speed."""
    cdef amplitude* ket = loop.marching
    cdef double done = 0, speed = 0, here, stride
    cdef double others = obstacles_travel(loop, time_of(loop, node), loop.step_length)
    cdef Py_ssize_t count
    copy_ket(ket, node_ket(loop, node), loop.levels)
    for count in range(MOST_STRIDES):
        here = gap(loop, ket, time_of(loop, node + done), level)
        if not here > TOUCHING:
            break
        if count == 0 or loop.speed_spread:
            speed = max(speed, speed_at(loop, node, done, ket))
        stride = here / (speed + others + 1e-300)
        if loop.speed_spread:
            stride = min(stride / UNSEEN, 1 / loop.speed_spread)
        if done + stride >= 1:
            return gap(loop, node_ket(loop, node + 1), time_of(loop, node + 1), level) > 0
        loop.carry(loop, node, done, done + stride, ket)
        done += stride
    return False


cdef inline Py_ssize_t clear_until(
    Loop* loop, Py_ssize_t first, Py_ssize_t last, Level level, bint by_chords
) noexcept nogil:
    """The first step of the trial point's path, between those nodes, that is not clear."""
    cdef Py_ssize_t node
    for node in range(first, last):
        if not (
            is_geodesic_clear(
                loop, node_ket(loop, node), node_ket(loop, node + 1), time_of(loop, node),
                loop.step_length, level,
            )
            if by_chords or not loop.plans_controls
            else is_driven_step_clear(loop, node, level)
        ):
            return node
    return last


cdef inline void random_tangent(
    amplitude* tangent, const amplitude* ket, Py_ssize_t size, unsigned long long seed
) noexcept nogil:
    """Of length 1, and the same for the same seed."""
    cdef Py_ssize_t r
    for r in range(2 * size):
        seed ^= seed >> 29
        (<double*> tangent)[r] = next_random(&seed)
    make_tangent(tangent, ket, size)
    normalise(tangent, size)


cdef inline void steepest_way_out(Loop* loop, amplitude* way, amplitude* probe) noexcept nogil:
    cdef double time = time_of(loop, 1), here = gap(loop, loop.state, time, CLEARANCE)
    cdef Py_ssize_t r
    for r in range(2 * loop.levels):
        copy_ket(probe, loop.state, loop.levels)
        (<double*> probe)[r] += 1e-5
        normalise(probe, loop.levels)
        (<double*> way)[r] = gap(loop, probe, time, CLEARANCE) - here
    make_tangent(way, loop.state, loop.levels)
    if not (length(way, loop.levels) > 1e-9 and normalise(way, loop.levels)):
        random_tangent(way, loop.state, loop.levels, 0)


cdef inline const amplitude* nearest_exit(Loop* loop, bint must_stay_clear) noexcept nogil:
    """A near state that keeps the margins a sample from now, and where V is defined; or NULL."""
    cdef Py_ssize_t size = loop.levels, index
    cdef amplitude* best = loop.exits
    cdef amplitude* steepest = best + size
    cdef amplitude* way = best + 2 * size
    cdef amplitude* ket = best + 3 * size
    cdef double time = time_of(loop, 1), reach = NEAREST_EXIT, widest = 0, room
    steepest_way_out(loop, steepest, ket)
    while reach < M_PI_2 and not widest:
        for index in range(EXIT_DIRECTIONS):
            random_tangent(way, loop.state, size, index + <Py_ssize_t> (1e6 * reach))
            exponential(ket, loop.state, way if index else steepest, reach, size)
            room = min(gap(loop, ket, time, MARGIN), M_PI_2)
            if room > widest and isfinite(heights(loop, ket, time).total) and (
                not must_stay_clear
                or is_geodesic_clear(loop, loop.state, ket, loop.time, loop.step_length, CLEARANCE)
            ):
                widest = room
                copy_ket(best, ket, size)
        reach += min(EXIT_GROWTH * reach, EXIT_SPACING)
    return best if widest else NULL
