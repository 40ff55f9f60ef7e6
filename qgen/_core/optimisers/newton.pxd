"""Newton's method for a minimum, never a saddle."""

from libc.math cimport fabs, isfinite

from derived.solver.outcomes cimport (
    CONVERGED, INTERRUPTED, ITERATION_LIMIT, NOT_FINITE, OUT_OF_REACH, STALLED, Outcome,
)
from qgen._core.algebra.vectors cimport dot, longest
from qgen._core.interface cimport Objective
from qgen._core.optimisers.descent cimport add_escape, find_step
from qgen._core.optimisers.line_search cimport search_line, stay, watchdog_step
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, is_interrupted

cdef enum:
    IDLE_STEPS = 12  # after which an almost level valley counts as a minimum
    KINK_PATIENCE = 3  # steps that may be cut very short before a kink is suspected

cdef extern from *:
    const double TIGHTEST "1e-6"  # tolerance
    const double FORGIVEN_CURVATURE "100.0"  # for each unit of tolerance above that
    const double GAIN_BY_TOLERANCE "10.0"  # times its square: the share of the action left
    # Newton's decrement beside the action, below which the step is: near a minimum, near enough to
    # look for a saddle, and idle.
    const double NEAR "1e-2"
    const double NEAR_SADDLE "1e-3"
    const double IDLE "1e-10"
    const double ALWAYS_IDLE "1e-9"
    # The same beside the action's rounding error: lost in it, and worth a watchdog step.
    const double LOST "1e-2"
    const double MEASURABLE "10.0"
    const double HIDDEN_GAIN "300.0"  # decrements, that a curved valley may still lead down
    const double VERY_SHORT "0.05"  # a step's length
    # Widths over which kinks are rounded off.
    const double WIDEST_SMOOTHING "0.1"
    const double WIDEST_PROVISIONAL "0.01"
    const double FINEST_PROVISIONAL "1e-6"
    const double FINEST_SMOOTHING "1e-10"
    const double SMOOTHING_FALL "10.0"
    const double PROBING_SMOOTHING "1e-6"  # which shows whether the path is at a kink
    const double PROBED_CHANGE "1e-11"  # of the action, if it is
    const double PROBED_STEP "3e-8"
    const double PROVISIONAL_TOLERANCE "1e-4"


cdef inline double* begin_iteration(Objective* f, Run* run) noexcept nogil:
    """Put Newton's step in `scratch`. Returns its row of the history, or NULL if there is none."""
    f.linearise(f)
    cdef double shift = find_step(f, run, 0, f.scratch)
    cdef double decrement = -dot(f.gradient, f.scratch, f.size)
    if not isfinite(shift + decrement):
        stay(f, run, f.scratch)
        return NULL
    cdef double* record = run.history + HISTORY_COLUMNS * run.iterations
    record[0], record[1], record[2], record[3] = run.value, decrement, shift, 1
    run.iterations += 1
    return record


cdef inline bint is_stationary(
    Objective* f, const Run* run, double decrement, double tolerance, Py_ssize_t* idle_steps
) noexcept nogil:
    """Whether the step in `scratch` is lost in rounding, is one idle step of many, or is short."""
    # On the floor of an almost level valley the steps stay long, and gain next to nothing.
    cdef bint is_idle = decrement <= IDLE * f.scale + ALWAYS_IDLE
    idle_steps[0] += is_idle
    return decrement <= LOST * f.noise or (is_idle and idle_steps[0] > IDLE_STEPS) or (
        decrement <= GAIN_BY_TOLERANCE * tolerance * tolerance * max(f.scale, run.least_scale)
        and longest(f.scratch, f.size) <= tolerance
    )


cdef inline Outcome minimise(
    Objective* f, Run* run, double tolerance, Py_ssize_t patience
) noexcept nogil:
    """Descend from the trial point, and leave the best point found in its place.

    Convergence needs a Hessian with no negative curvature, and a step under `tolerance`, which
    is then taken; a tolerance above TIGHTEST also forgives a little curvature.
    After `patience` steps that were cut very short, the descent has stalled.
    """
    cdef double* step = f.scratch
    cdef double* record
    cdef double shift, negligible, decrement, second_order, length
    cdef bint is_flat, is_near, is_crawling = False
    cdef Py_ssize_t idle = 0
    if not run.is_evaluated:
        run.value = f.evaluate(f)
    run.is_evaluated = False
    if not isfinite(run.value):
        return NOT_FINITE
    while run.iterations < run.limit:
        if is_interrupted(run, f.cost):
            return INTERRUPTED
        record = begin_iteration(f, run)
        if not record:
            return NOT_FINITE
        decrement, shift = record[1], record[2]
        if shift == 0 and run.value - HIDDEN_GAIN * decrement > run.cutoff:
            stay(f, run, step)
            return OUT_OF_REACH
        negligible = f.least_shift + FORGIVEN_CURVATURE * (tolerance - TIGHTEST)

        is_near = decrement <= NEAR * f.scale
        is_flat = is_stationary(f, run, decrement, tolerance, &idle)
        second_order = 0
        if shift > negligible and (is_flat or decrement <= NEAR_SADDLE * f.scale):
            second_order = add_escape(f, shift, negligible, step)
        if is_flat and second_order == 0 and (shift <= negligible or f.factorise(f, negligible)):
            f.move(f, step, 1 if longest(step, f.size) <= tolerance else 0)
            run.value = f.evaluate(f)
            return CONVERGED if isfinite(run.value) else NOT_FINITE

        if is_crawling and is_near and decrement > MEASURABLE * f.noise:
            record[3] = watchdog_step(f, run, step)
            is_crawling = record[3] > 0
            continue
        length = record[3] = search_line(f, run, step, second_order)
        is_crawling = is_near and length < 1
        patience -= length < VERY_SHORT and shift == 0
        if length == 0 or patience == 0:
            return STALLED
    return ITERATION_LIMIT


cdef inline Outcome close_in(Objective* f, Run* run) noexcept nogil:
    cdef Outcome outcome = CONVERGED
    cdef double finest = FINEST_PROVISIONAL if run.is_provisional else FINEST_SMOOTHING
    f.smoothing = WIDEST_PROVISIONAL if run.is_provisional else WIDEST_SMOOTHING
    while outcome in (CONVERGED, STALLED) and f.smoothing > 2 * finest:
        f.smoothing /= SMOOTHING_FALL
        outcome = minimise(f, run, max(TIGHTEST, f.smoothing), -1)
    if outcome == CONVERGED and run.is_provisional:  # away from a kink, no rounding may be left
        f.smoothing = FINEST_SMOOTHING
        if minimise(f, run, PROVISIONAL_TOLERANCE, 1) == INTERRUPTED:
            return INTERRUPTED
    return outcome


cdef inline bint is_moved_by_smoothing(Objective* f, Run* run) noexcept nogil:
    """Whether rounding the kinks moves the path. Where a corner of two arcs is nearest, both are
    equally far all along, and rounding only adds a constant."""
    f.linearise(f)
    cdef bint is_indefinite = find_step(f, run, 0, f.scratch) > 0
    cdef bint is_moved = is_indefinite or longest(f.scratch, f.size) > PROBED_STEP
    stay(f, run, f.scratch)
    return is_moved


cdef inline Outcome descend(Objective* f, Run* run, bint kinked, double tolerance) noexcept nogil:
    """Minimise, and where the path meets a kink, close in on it from ever finer smoothings."""
    f.smoothing = FINEST_SMOOTHING
    cdef Outcome outcome = minimise(f, run, tolerance, KINK_PATIENCE if kinked else -1)
    if not kinked or outcome not in (CONVERGED, STALLED):
        return outcome
    # A node that sits on a kink takes tiny steps even if it would be better off elsewhere.
    f.smoothing = PROBING_SMOOTHING
    if outcome == STALLED or (
        fabs(f.evaluate(f) - run.value) > PROBED_CHANGE * f.scale
        and (not run.is_provisional or is_moved_by_smoothing(f, run))
    ):
        outcome = close_in(f, run)
    f.smoothing = 0
    run.value = f.evaluate(f)
    return outcome
