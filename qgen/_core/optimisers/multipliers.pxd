"""Exact targets by a growing penalty, and then multipliers. Bounds by a vanishing barrier.

Gates often have symmetries, and so whole circles of best pulses. A penalty respects them. Fixed
multipliers do not, and a full minimisation with them would wander round the circle. So they are
only ever held for a single step, as in sequential quadratic programming.
"""

from libc.math cimport INFINITY, isfinite

from derived.solver.outcomes cimport CONVERGED, OUT_OF_REACH, STALLED, Outcome
from qgen._core.interface cimport Constrained, Objective
from qgen._core.optimisers.line_search cimport search_line
from qgen._core.optimisers.newton cimport FINEST_SMOOTHING, begin_iteration, minimise
from qgen._core.optimisers.run cimport Run

cdef extern from *:
    const double CLOSE "1e-7"  # the infidelity at which multipliers take over
    const double EXACT "1e-21"  # one that counts as none
    # Where the controls barely reach, as in a high guard level, multipliers converge slowly.
    const double ALMOST_EXACT "1e-15"
    const double TOLERABLE "1e-13"  # once nothing more helps
    const double GROWTH "40.0"


cdef inline double step_once(Objective* f, Run* run) noexcept nogil:
    """Returns Newton's decrement, which is infinite if no step could be taken."""
    run.value = f.evaluate(f)
    if run.iterations >= run.limit:
        return INFINITY
    cdef double* record = begin_iteration(f, run)
    if not record:
        return INFINITY
    record[3] = search_line(f, run, f.scratch, 0)
    return record[1]


cdef inline bint polish(Constrained* f, Run* run) noexcept nogil:
    """From close to the targets, onto them."""
    cdef double decrement, before
    cdef Py_ssize_t setbacks = 0, _
    for _ in range(40):
        before = f.infidelity
        f.update_multipliers(f, 1)
        decrement = step_once(&f.objective, run)
        if f.infidelity <= EXACT and decrement <= 1e-11 * f.objective.scale + f.objective.noise:
            return True
        setbacks += f.infidelity > max(EXACT, 0.8 * before)
        if not isfinite(decrement) or setbacks > 8:
            break
    return False


cdef inline Outcome meet_targets(
    Constrained* f, Run* run, double last_barrier, bint kinked
) noexcept nogil:
    """Minimise ever more tightly, from the penalty and the barrier that `f` holds."""
    cdef Objective* objective = &f.objective
    cdef double last_penalty = 1e11 * f.penalty, before = INFINITY, close = CLOSE, tolerance
    cdef Py_ssize_t standstills = 0
    cdef Outcome outcome
    cdef bint is_last
    objective.smoothing = 1e-2 if kinked else FINEST_SMOOTHING
    while True:
        is_last = f.barrier <= last_barrier and objective.smoothing <= FINEST_SMOOTHING
        # A stage that is not the last only has to lead to the next.
        tolerance = 1e-2
        if is_last and f.infidelity <= 1e4 * CLOSE:
            tolerance = 1e-5 if f.infidelity else 1e-6
        outcome = minimise(objective, run, tolerance, -1)
        if outcome not in (CONVERGED, STALLED) or (is_last and f.infidelity == 0):
            return outcome
        if is_last and f.infidelity <= close:
            if polish(f, run) or f.infidelity <= ALMOST_EXACT:
                return outcome
            f.update_multipliers(f, 0)
            close = min(close, f.infidelity) / 100
        standstills = standstills + 1 if f.infidelity > max(close, 0.9 * before) else 0
        if f.penalty > last_penalty or standstills > 3:
            return outcome if is_last and f.infidelity <= TOLERABLE else OUT_OF_REACH
        before = f.infidelity
        if f.infidelity > close:
            # These multipliers lead to where the next penalty will have its minimum.
            f.update_multipliers(f, 1 - 1 / GROWTH)
            step_once(objective, run)
            f.update_multipliers(f, 0)
            f.penalty *= GROWTH
        f.barrier = max(last_barrier, f.barrier / 200)
        objective.smoothing = max(FINEST_SMOOTHING, objective.smoothing / 25)
