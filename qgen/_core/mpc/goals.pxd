"""What the horizon steers for: the end as it will be at each node, or a state on the way to it."""

from libc.math cimport isfinite, lround

from qgen._core.algebra.kets cimport amplitude, copy_ket, length, logarithm
from qgen._core.interface cimport Observable, Term, Track
from qgen._core.mpc.state cimport Loop, Preview, end_ket, time_of
from qgen._core.mpc.terrain cimport term_value

cdef extern from *:
    const double SHARPEST_BEND "0.1"  # of an end's path at a node. Beyond that it is a jump.


cdef inline void look_up(
    const Track* track, double time, double* registers, double* ket, Py_ssize_t levels
) noexcept nogil:
    cdef const Preview* preview = <const Preview*> track.inputs
    cdef Py_ssize_t node = lround((time - preview.first_time[0]) / preview.step)
    copy_ket(<amplitude*> ket, preview.kets + node * levels, levels)


cdef inline void follow_preview(Term* term, const Preview* preview) noexcept nogil:
    term.track = Track(1, NULL, 0, <const double*> preview, False, look_up)
    term.is_timed = True


cdef inline void attach_goals(Loop* loop) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(1 + (loop.tracking > 0)):
        (<Observable*> loop.aims[index].observables).eigenkets = <double*> (
            loop.goals.kets + loop.steps * loop.levels
        )
        if loop.end_track.length:
            follow_preview(loop.aims + index, &loop.goals)


cdef inline void preview_end(Loop* loop) noexcept nogil:
    """Where its formulas are undefined, it stays where it last was."""
    cdef Py_ssize_t node
    for node in range(-1, loop.steps + 1 if loop.end_track.length else -1):
        loop.end_track.locate(
            &loop.end_track, time_of(loop, node), loop.registers, <double*> loop.center, loop.levels
        )
        copy_ket(
            end_ket(loop, node),
            loop.center if isfinite(length(loop.center, loop.levels))
            else end_ket(loop, node - 1 if node >= 0 else 0),
            loop.levels,
        )


cdef inline bint is_end_smooth(Loop* loop) noexcept nogil:
    cdef amplitude* back = loop.marching
    cdef Py_ssize_t node, r
    for node in range(loop.steps):
        logarithm(back, end_ket(loop, node), end_ket(loop, node - 1), loop.levels)
        logarithm(loop.tangent, end_ket(loop, node), end_ket(loop, node + 1), loop.levels)
        for r in range(loop.levels):
            back[r] += loop.tangent[r]
        if length(back, loop.levels) > SHARPEST_BEND:
            return False
    return True


cdef inline void follow_levels(Loop* loop) noexcept nogil:
    """Shift each potential by the most that it has on the end, all along the horizon."""
    cdef Term* term
    cdef Py_ssize_t index, node
    for index in range(loop.potential_count if loop.highest_levels else 0):
        term = <Term*> loop.terms.items + index
        if loop.highest_levels[index] > 0:
            term.level = 0
            for node in range(loop.steps):
                term.level = max(
                    term.level,
                    term_value(loop, term, end_ket(loop, node), time_of(loop, node), False),
                )
            term.level = min(term.level, loop.highest_levels[index])


cdef inline void steer_for(Loop* loop, const amplitude* goal, double gain) noexcept nogil:
    """For the end itself, if the goal is NULL."""
    cdef bint has_new_weights = gain != loop.tuning.gain
    cdef Py_ssize_t node
    for node in range(0 if loop.end_track.length else loop.steps, loop.steps + 1):
        copy_ket(
            loop.goals.kets + node * loop.levels, goal if goal else end_ket(loop, node), loop.levels
        )
    if has_new_weights:
        loop.tuning.gain = gain
        (<double*> loop.aims[0].weights)[loop.steps] = gain * loop.end_weight
        for node in range(loop.steps if loop.tracking else 0):
            (<double*> loop.aims[1].weights)[node] = gain * loop.tracking
    loop.aim(loop, not goal, has_new_weights)
