"""The controls within their bounds: a logarithmic barrier, and steps that stay inside."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, log

from qgen._core.driven.workspace cimport DriveWorkspace
from qgen._core.interface cimport Constrained, Objective


cdef inline double slack(
    const DriveWorkspace* work, double value, Py_ssize_t control, Py_ssize_t side
) noexcept nogil:
    """How far inside its lower (0) or upper (1) bound. Infinite if there is none."""
    return (1 - 2 * side) * (value - work.drive.bounds[side * work.drive.controls + control])


cdef inline double fraction_to_boundary(
    const DriveWorkspace* work, double value, Py_ssize_t control, Py_ssize_t side
) noexcept nogil:
    """Most of the slack, but never so much that what is left could round to nothing."""
    return max(0.0, 0.99 * slack(work, value, control, side) - 8 * DBL_EPSILON * fabs(value))


cdef inline double barrier(const DriveWorkspace* work) noexcept nogil:
    cdef double sum = 0, product
    cdef Py_ssize_t m = work.drive.controls, side, control, k
    for side in range(2):
        for control in range(m):
            if isfinite(work.drive.bounds[side * m + control]):
                # One logarithm serves for as many factors as cannot underflow.
                product = 1
                for k in range(work.drive.steps):
                    product *= slack(work, work.trial[k * m + control], control, side)
                    if not 1e-150 < product < 1e150:
                        sum += log(product)
                        product = 1
                sum += log(product)
    return -work.constrained.barrier * sum / work.drive.steps


cdef inline void add_barrier_derivatives(DriveWorkspace* work) noexcept nogil:
    """The barrier's Hessian is the primal-dual one, which survives a sudden fall of its weight."""
    cdef double* gradient = work.constrained.objective.gradient
    cdef double weight = work.constrained.barrier / work.drive.steps, inverse
    cdef Py_ssize_t m = work.drive.controls, k, control, index, side
    for k in range(work.drive.steps):
        for control in range(m):
            index = k * m + control
            for side in range(2):
                if isfinite(work.drive.bounds[side * m + control]):
                    inverse = 1 / slack(work, work.base[index], control, side)
                    gradient[index] -= (1 - 2 * side) * weight * inverse
                    work.riccati.at[k].direct[control * (m + 1)] += (
                        work.base[(1 + side) * work.count + index] * inverse
                    )


cdef inline void move(Objective* objective, const double* step, double length) noexcept nogil:
    """A control that would cross a bound goes most of the way there."""
    cdef DriveWorkspace* work = <DriveWorkspace*> objective
    cdef double weight = work.constrained.barrier / work.drive.steps, value, change, room, dual
    cdef Py_ssize_t m = work.drive.controls, k, control, index, side, place
    for k in range(work.drive.steps):
        for control in range(m):
            index = k * m + control
            value = work.base[index]
            change = min(
                max(length * step[index], -fraction_to_boundary(work, value, control, 0)),
                fraction_to_boundary(work, value, control, 1),
            )
            work.trial[index] = value + change
            for side in range(2):
                if isfinite(work.drive.bounds[side * m + control]):
                    place = (1 + side) * work.count + index
                    room = slack(work, value, control, side)
                    dual = (weight - work.base[place] * (1 - 2 * side) * change) / room
                    work.trial[place] = max(dual, 0.01 * work.base[place])


cdef inline void write(Constrained* f, const double* controls) noexcept nogil:
    """Set the trial point, which must be strictly within the bounds."""
    cdef DriveWorkspace* work = <DriveWorkspace*> f
    cdef Py_ssize_t index, side
    for index in range(work.count):
        work.trial[index] = controls[index]
        for side in range(2):
            work.trial[(1 + side) * work.count + index] = f.barrier / (
                work.drive.steps * slack(work, controls[index], index % work.drive.controls, side)
            )
