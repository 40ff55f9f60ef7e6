"""The inner iteration of a march, which solves for the next second difference x.

That enters the DEL equation mainly through the gradient of its own node's term by x, so the
derivative of that gradient serves for Newton's method.
"""

from libc.math cimport isfinite, isnan

from derived.solver.outcomes cimport CONVERGED, ITERATION_LIMIT, NOT_FINITE, Outcome
from qgen._core.algebra.vectors cimport dot


cdef inline Outcome improve(
    double* x, const double* error, Py_ssize_t size, double metric, const double* jet,
    double known_squared, double* last_error,
) noexcept nogil:
    """One round, for |x|^2 = metric x.x. Returns ITERATION_LIMIT while more are needed.

    The error is measured against x's own part of the equation, and against the known part.
    """
    cdef double slope = 2 * jet[3], bending = 4 * metric * jet[9], squared = dot(x, x, size)
    cdef double along = bending * dot(x, error, size) / (slope + bending * squared)
    cdef double missed = dot(error, error, size), scale = known_squared + slope * slope * squared
    cdef bint is_rounding = last_error[0] <= missed <= 1e-26 * scale
    cdef Py_ssize_t r
    for r in range(size):
        x[r] -= (error[r] - along * x[r]) / slope
    last_error[0] = missed
    if not isfinite(known_squared) or isnan(missed):
        return NOT_FINITE
    return CONVERGED if missed <= 1e-30 * scale or is_rounding else ITERATION_LIMIT
