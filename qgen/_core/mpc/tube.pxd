"""Amplitudes that keep an instrument's limits along a horizon.

The tube (steps, 2, controls) is the bounds, narrowed to what the slews can reach from the edges.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from qgen._core.interface cimport Track
from qgen._core.ocp.limits cimport INSIDE, jump_at, radius_at
from qgen._core.ocp.problem cimport ControlProblem
from qgen._core.potentials.tracks cimport run_track

cdef extern from *:
    const double ROUNDING "1e-13"  # a relative error that does not count as passing a limit


cdef inline double least_over(
    const Track* formula, double sign, double start, double step, double* registers
) noexcept nogil:
    """Of sign * a formula, over one step. A jump at a knot belongs to neither of its steps."""
    cdef double center = 0.5, width = 0.5, least = INFINITY, greatest = 0, place, value, first
    cdef Py_ssize_t count = 128, index, _
    for _ in range(9):
        first = center - width
        for index in range(count + 1):
            place = min(max(first + 2 * width * index / count, 1e-10), 1 - 1e-10)
            value = sign * (run_track(formula, start + step * place, registers) - 1)[0]
            if not isfinite(value):
                return -INFINITY
            greatest = max(greatest, fabs(value))
            if value < least:
                least, center = value, place
        width, count = 2 * width / count, 8
    for index in range(2):
        value = sign * (run_track(formula, start + step * index, registers) - 1)[0]
        if value < least and least - value <= 1e-4 * greatest:
            least = value
    return least


cdef inline double squared_norm(
    const ControlProblem* given, Py_ssize_t disc, const double* u
) noexcept nogil:
    cdef double sum = 0
    cdef Py_ssize_t j
    for j in range(given.controls):
        sum += given.instrument.members[disc * given.controls + j] * u[j] * u[j]
    return sum


cdef inline double least_at(
    const ControlProblem* given, const double* tubes, Py_ssize_t k, Py_ssize_t j
) noexcept nogil:
    """The amplitude nearest to zero in the tube. These together have the least norm of all."""
    cdef const double* tube = tubes + 2 * k * given.controls + j
    return min(max(0.0, tube[0]), tube[given.controls])


cdef inline double least_norm(
    const ControlProblem* given, const double* tubes, Py_ssize_t k, Py_ssize_t disc
) noexcept nogil:
    cdef double sum = 0
    cdef Py_ssize_t j
    for j in range(given.controls):
        if given.instrument.members[disc * given.controls + j]:
            sum += least_at(given, tubes, k, j) ** 2
    return sqrt(sum)


cdef inline bint find_tube(
    const ControlProblem* given, double* tubes, Py_ssize_t* conflict
) noexcept nogil:
    """False if no pulse keeps the limits."""
    cdef Py_ssize_t m = given.controls, k, j, disc
    cdef double lower, upper
    cdef double* tube
    cdef const double* bounds
    for j in range(m):
        lower = upper = given.edges[j]
        for k in range(given.steps):
            tube, conflict[0], conflict[1] = tubes + 2 * k * m + j, k, j
            bounds = given.instrument.table + k * given.instrument.width
            lower = tube[0] = max(bounds[j], lower - jump_at(given, k, j))
            upper = min(bounds[m + j], upper + jump_at(given, k, j))
            tube[m] = upper
            if not lower - upper <= ROUNDING * fabs(upper) or upper == -INFINITY:
                return False
        lower = upper = given.edges[m + j]
        for k in range(given.steps - 1, -1, -1):
            tube = tubes + 2 * k * m + j
            lower = tube[0] = max(tube[0], lower - jump_at(given, k + 1, j))
            upper = tube[m] = min(tube[m], upper + jump_at(given, k + 1, j))
            if lower - upper > ROUNDING * fabs(upper):
                return False
    for k in range(given.steps):
        for disc in range(given.instrument.discs):
            if not least_norm(given, tubes, k, disc) <= radius_at(given, k, disc) / sqrt(INSIDE):
                conflict[0], conflict[1] = k, m + disc
                return False
    return True


cdef inline void clip_step(
    const ControlProblem* given, const double* tubes, Py_ssize_t k, double* u
) noexcept nogil:
    cdef Py_ssize_t m = given.controls, j
    cdef const double* tube = tubes + 2 * k * m
    cdef const double* before = <const double*> u - m if k else given.edges
    cdef double jump
    for j in range(m):
        jump = jump_at(given, k, j)
        u[j] = min(max(min(max(u[j], before[j] - jump), before[j] + jump), tube[j]), tube[m + j])


cdef inline void keep_limits(
    const ControlProblem* given, const double* tubes, double* plan
) noexcept nogil:
    """Move the plan within the limits, step by step. If a slew then takes it back over a joint
    limit, the whole of it goes towards the least pulse."""
    cdef Py_ssize_t m = given.controls, k, j, disc, _
    cdef double share = 1, norm, radius, least
    cdef double* u
    for k in range(given.steps):
        u = plan + k * m
        clip_step(given, tubes, k, u)
        for disc in range(given.instrument.discs):
            radius = radius_at(given, k, disc)
            for _ in range(8):
                norm = sqrt(squared_norm(given, disc, u))
                if norm <= radius * (1 + ROUNDING):
                    break
                for j in range(m):
                    u[j] *= radius / norm if given.instrument.members[disc * m + j] else 1
                clip_step(given, tubes, k, u)
        for disc in range(given.instrument.discs):
            norm, radius = sqrt(squared_norm(given, disc, u)), radius_at(given, k, disc)
            if norm > radius * (1 + ROUNDING):
                least = least_norm(given, tubes, k, disc)
                share = min(share, (radius - least) / (norm - least) if radius > least else 0)
    for k in range(given.steps if share < 1 else 0):
        for j in range(m):
            least = least_at(given, tubes, k, j)
            plan[k * m + j] = least + share * (plan[k * m + j] - least)
