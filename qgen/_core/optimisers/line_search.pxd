"""How far to go: backtracking with second-order corrections, and the watchdog step."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

from qgen._core.algebra.vectors cimport dot, longest
from qgen._core.interface cimport Objective
from qgen._core.optimisers.descent cimport find_step
from qgen._core.optimisers.run cimport Run, admits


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
    while f.correct and good < value < before and corrections < 5:
        f.correct(f, step, length)
        before, value = value, f.evaluate(f)
        corrections += 1
    if corrections and not value <= plain:
        f.move(f, step, length)
        return f.evaluate(f)
    return value


cdef inline double search_line(Objective* f, Run* run, double* step, double bending) noexcept nogil:
    """Backtrack until the action falls as predicted. Returns the length taken, or 0."""
    cdef double slope = dot(f.gradient, step, f.size), noise = f.noise
    cdef double length = min(1.0, f.longest_step / longest(step, f.size)), value, excess, wanted
    cdef double shortest = 1e-12 * length
    while length > shortest:
        value = try_step(f, step, length, run.value + 0.4 * length * slope + noise)
        excess = value - run.value - length * slope
        wanted = run.value + 1e-4 * length * (slope + length * bending) + noise
        if isfinite(value) and value <= wanted and admits(run):
            run.value = value
            return length
        length *= min(0.5, max(0.1, -slope * length / (2 * excess))) if excess > 0 else 0.25
    stay(f, run, step)
    return 0


cdef inline double watchdog_step(Objective* f, Run* run, double* step) noexcept nogil:
    """Take the step even if it goes uphill, and come down again. Returns its length, or 0.

    Near a symmetry the action has a curved valley, along which straight steps must be tiny. The
    way down is damped by the curvature that the step met, so it runs across the valley only.
    """
    cdef double size = longest(step, f.size)
    cdef double length = min(1.0, min(run.reach, f.longest_step) / size)
    cdef double slope = length * dot(f.gradient, step, f.size)
    cdef double mass = f.mass * length * length * dot(step, step, f.size), damping
    cdef Py_ssize_t corrections
    f.keep(f)
    cdef double value = try_step(f, step, length, run.value + 0.4 * slope)
    damping = 2 * (value - run.value - slope) / mass
    for corrections in range(5):
        if not isfinite(value):
            break
        if value <= run.value + 0.1 * slope and admits(run):
            run.value, run.reach = value, 2 * run.reach
            return length
        if corrections == 4:
            break
        f.linearise(f)
        if not isfinite(find_step(f, run, damping, step)):
            break
        f.move(f, step, min(1.0, f.longest_step / longest(step, f.size)))
        value = f.evaluate(f)
    run.reach = length * size / 4
    f.recall(f)
    run.value = f.evaluate(f)
    return 0
