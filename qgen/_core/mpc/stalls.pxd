"""Notice that a device's loop has settled short of its end, with no obstacle to blame.

Its controls may have no quick way there, so that every horizon finds it cheapest to stay.
"""

from libc.math cimport fabs

from qgen._core.algebra.kets cimport distance
from qgen._core.mpc.detours cimport ARRIVED, HUMP, STALLED_SHARE, WATCHING, Progress
from qgen._core.mpc.state cimport Loop, Stall, end_ket, node_ket
from qgen._core.mpc.terrain cimport heights

cdef extern from *:
    # A disturbance can explain a distance up to what it adds in so many horizons.
    const double DISTURBED_HORIZONS "3.0"


cdef inline void note_prediction_error(Loop* loop) noexcept nogil:
    """Before a step, while the path is still that of the last plan."""
    if loop.clock.has_stepped:
        loop.stall.errors += distance(loop.state, node_ket(loop, 1), loop.levels)


cdef inline bint is_pushed_away(Loop* loop, double reach) noexcept nogil:
    """Whether a potential makes this a better place than the end."""
    cdef double pull = (loop.end_weight / loop.steps + loop.tracking) * reach * reach
    return loop.potential_count and not (
        heights(loop, end_ket(loop, 0), loop.time).total
        < heights(loop, loop.state, loop.time).total + HUMP * pull
    )


cdef inline bint has_stalled(Loop* loop, const Progress* progress) noexcept nogil:
    """After a step. It has, if it came as near to the end in one window as in the one before."""
    cdef Stall* stall = loop.stall
    cdef double reach = distance(loop.state, end_ket(loop, 0), loop.levels), explained
    if progress.phase != WATCHING or loop.is_timed or reach < (1 - STALLED_SHARE) * stall.earlier:
        stall.is_stalled, stall.earlier = False, 0
    stall.nearest = min(stall.nearest, reach) if stall.samples else reach
    stall.samples += 1
    if stall.samples == progress.window:
        explained = DISTURBED_HORIZONS * loop.steps * stall.errors / stall.samples
        stall.is_stalled = (
            fabs(stall.nearest - stall.earlier) < STALLED_SHARE * stall.nearest
            and stall.nearest > max(ARRIVED, explained)
            and not is_pushed_away(loop, reach)
        )
        stall.earlier, stall.samples, stall.errors = stall.nearest, 0, 0
    return stall.is_stalled
