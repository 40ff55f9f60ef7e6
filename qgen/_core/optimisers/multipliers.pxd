"""Exact targets by a growing penalty, and then multipliers. Limits by a vanishing barrier.

Gates often have symmetries, and so whole circles of best pulses. A penalty respects them. Fixed
multipliers do not, and a full minimisation with them would wander round the circle. So they are
only ever held for a single step, as in sequential quadratic programming.
"""

from libc.math cimport INFINITY, isfinite

from derived.solver.outcomes cimport CONVERGED, OUT_OF_REACH, STALLED, Outcome
from qgen._core.interface cimport Objective
from qgen._core.optimisers.augmented_lagrangian cimport (
    Augmented, centre_duals, update_multipliers,
)
from qgen._core.optimisers.line_search cimport search_line
from qgen._core.optimisers.newton cimport FINEST_SMOOTHING, begin_iteration, minimise
from qgen._core.optimisers.run cimport Run

cdef enum:
    POLISHING_STEPS = 40
    POLISHING_SETBACKS = 8
    STANDSTILLS = 3  # rises of the penalty that may leave the violation where it was

cdef extern from *:
    # Violations.
    const double CLOSE "1e-7"  # at which multipliers take over
    const double NEARLY_CLOSE "1e-3"  # from which the last stage is minimised tightly
    const double NONE "1e-21"  # one that counts as none
    # Where the controls barely reach, as in a high guard level, multipliers converge slowly.
    const double ALMOST_NONE "1e-15"
    const double TOLERABLE "1e-13"  # once nothing more helps
    # What is left of a violation that counts as falling: in a polishing step, and in a stage.
    const double STEP_PROGRESS "0.8"
    const double STAGE_PROGRESS "0.9"
    const double CLOSER "100.0"  # by which the penalty must lower it after a failed polish
    # From one stage to the next.
    const double GROWTH "40.0"  # of the penalty
    const double BARRIER_FALL "200.0"
    const double SMOOTHING_FALL "25.0"
    const double MOST_GROWTH "1e11"  # over all stages
    const double FIRST_SMOOTHING "1e-2"
    # The barrier's weight and a negligible gain, beside the action.
    const double FIRST_BARRIER "1e-2"
    const double LAST_BARRIER "1e-11"
    const double NEGLIGIBLE_GAIN "1e-11"
    const double LEAST_SCALE "0.1"  # of the action, for the first penalty and barrier
    # Of Newton's step: in a stage that only leads to the next, before a polish, and with none.
    const double STAGE_TOLERANCE "1e-2"
    const double POLISH_TOLERANCE "1e-5"
    const double LAST_TOLERANCE "1e-6"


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


cdef inline bint polish(Augmented* f, Run* run) noexcept nogil:
    """From close to the targets, onto them."""
    cdef Objective* objective = &f.pulse.objective
    cdef double decrement, before
    cdef Py_ssize_t setbacks = 0, _
    for _ in range(POLISHING_STEPS):
        before = f.violation
        update_multipliers(f, 1)
        decrement = step_once(objective, run)
        if f.violation <= NONE and decrement <= NEGLIGIBLE_GAIN * objective.scale + objective.noise:
            return True
        setbacks += f.violation > max(NONE, STEP_PROGRESS * before)
        if not isfinite(decrement) or setbacks > POLISHING_SETBACKS:
            break
    return False


cdef inline void raise_penalty(Augmented* f, Run* run, double growth) noexcept nogil:
    """These multipliers lead to where the next penalty will have its minimum."""
    update_multipliers(f, 1 - 1 / growth)
    step_once(&f.pulse.objective, run)
    update_multipliers(f, 0)
    f.penalty *= growth


cdef inline double begin_stages(Augmented* f, double penalty) noexcept nogil:
    """From the trial point, with a penalty that is that multiple of its action. Returns the last
    stage's barrier."""
    cdef Objective* objective = &f.pulse.objective
    objective.evaluate(objective)
    cdef double scale = max(LEAST_SCALE, objective.scale)
    f.penalty, f.barrier = penalty * scale, FIRST_BARRIER * scale * (f.pulse.model.limits.count > 0)
    centre_duals(f)
    cdef bint is_kinked = f.pulse.model.problem.terms.kinked
    objective.smoothing = FIRST_SMOOTHING if is_kinked else FINEST_SMOOTHING
    return LAST_BARRIER * min(1.0, scale)


cdef inline Outcome meet_targets(Augmented* f, Run* run, double penalty) noexcept nogil:
    """Minimise ever more tightly."""
    cdef Objective* objective = &f.pulse.objective
    cdef double last_barrier = begin_stages(f, penalty), last_penalty = MOST_GROWTH * f.penalty
    cdef double before = INFINITY, close = CLOSE, tolerance
    cdef Py_ssize_t standstills = 0
    cdef Outcome outcome
    cdef bint is_last
    while True:
        is_last = f.barrier <= last_barrier and objective.smoothing <= FINEST_SMOOTHING
        tolerance = STAGE_TOLERANCE
        if is_last and f.violation <= NEARLY_CLOSE:
            tolerance = POLISH_TOLERANCE if f.violation else LAST_TOLERANCE
        outcome = minimise(objective, run, tolerance, -1)
        if outcome not in (CONVERGED, STALLED) or (is_last and f.violation == 0):
            return outcome
        if is_last and f.violation <= close:
            if polish(f, run) or f.violation <= ALMOST_NONE:
                return outcome
            update_multipliers(f, 0)
            close = min(close, f.violation) / CLOSER
        standstills = standstills + 1 if f.violation > max(close, STAGE_PROGRESS * before) else 0
        if f.penalty > last_penalty or standstills > STANDSTILLS:
            return outcome if is_last and f.violation <= TOLERABLE else OUT_OF_REACH
        before = f.violation
        if f.violation > close:
            raise_penalty(f, run, GROWTH)
        f.barrier = max(last_barrier, f.barrier / BARRIER_FALL)
        objective.smoothing = max(FINEST_SMOOTHING, objective.smoothing / SMOOTHING_FALL)
