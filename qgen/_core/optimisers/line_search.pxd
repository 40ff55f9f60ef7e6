"""How far to go: backtracking with second-order corrections, and the watchdog step."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

from qgen._core.algebra.vectors cimport dot, longest
from qgen._core.interface cimport Objective
from qgen._core.optimisers.descent cimport find_step
from qgen._core.optimisers.run cimport Run, admits

cdef enum:
    CORRECTIONS = 5  # of second order, to one trial
    DESCENTS = 4  # after a watchdog step

cdef extern from *:
    # Shares of the gain that the slope promises: to need no correction, to be accepted, and to be
    # accepted after a watchdog step.
    const double GOOD_GAIN "0.4"
    const double SUFFICIENT_GAIN "1e-4"
    const double WATCHDOG_GAIN "0.1"
    # Factors on a rejected length: the least and the most by interpolation, and that without it.
    const double LEAST_KEPT "0.1"
    const double MOST_KEPT "0.5"
    const double BLINDLY_KEPT "0.25"
    const double SHORTEST "1e-12"  # of the first length
    const double TRUST_RISE "2.0"
    const double TRUST_FALL "4.0"


cdef inline void stay(Objective* f, Run* run, double* step) noexcept nogil:
    memset(step, 0, f.size * sizeof(double))
    f.move(f, step, 0)
    run.value = f.evaluate(f)


cdef inline double try_step(
    Objective* f, const double* step, double length, double good
) noexcept nogil:
    """Move and evaluate. A value that is not `good` is corrected for as long as that helps."""
    f.move(f, step, length)
    cdef double plain = f.evaluate(f), value = plain, before = INFINITY
    cdef Py_ssize_t corrections = 0
    while f.correct and good < value < before and corrections < CORRECTIONS:
        f.correct(f, step, length)
        before, value = value, f.evaluate(f)
        corrections += 1
    if corrections and not value <= plain:
        f.move(f, step, length)
        return f.evaluate(f)
    return value


cdef inline double search_line(
    Objective* f, Run* run, double* step, double second_order
) noexcept nogil:
    """Backtrack until the action falls as predicted. Returns the length taken, or 0."""
    cdef double slope = dot(f.gradient, step, f.size), noise = f.noise
    cdef double length = min(1.0, f.longest_step / longest(step, f.size)), value, excess, wanted
    cdef double shortest = SHORTEST * length
    while length > shortest:
        value = try_step(f, step, length, run.value + GOOD_GAIN * length * slope + noise)
        excess = value - run.value - length * slope
        wanted = run.value + SUFFICIENT_GAIN * length * (slope + length * second_order) + noise
        if isfinite(value) and value <= wanted and admits(run):
            run.value = value
            return length
        if excess > 0:
            length *= min(MOST_KEPT, max(LEAST_KEPT, -slope * length / (2 * excess)))
        else:
            length *= BLINDLY_KEPT
    stay(f, run, step)
    return 0


cdef inline double watchdog_step(Objective* f, Run* run, double* step) noexcept nogil:
    """Take the step even if it goes uphill, and come down again. Returns its length, or 0.

    Near a symmetry the action has a curved valley, along which straight steps must be tiny. The
    way down is damped by the curvature that the step met, so it runs across the valley only.
    """
    cdef double size = longest(step, f.size)
    cdef double length = min(1.0, min(run.trusted_length, f.longest_step) / size)
    cdef double slope = length * dot(f.gradient, step, f.size)
    cdef double mass = f.mass * length * length * dot(step, step, f.size), damping
    cdef Py_ssize_t descents
    f.keep(f)
    cdef double value = try_step(f, step, length, run.value + GOOD_GAIN * slope)
    damping = 2 * (value - run.value - slope) / mass
    for descents in range(DESCENTS + 1):
        if not isfinite(value):
            break
        if value <= run.value + WATCHDOG_GAIN * slope and admits(run):
            run.value, run.trusted_length = value, TRUST_RISE * run.trusted_length
            return length
        if descents == DESCENTS:
            break
        f.linearise(f)
        if not isfinite(find_step(f, run, damping, step)):
            break
        f.move(f, step, min(1.0, f.longest_step / longest(step, f.size)))
        value = f.evaluate(f)
    run.trusted_length = length * size / TRUST_FALL
    f.recall(f)
    run.value = f.evaluate(f)
    return 0
