"""An instrument's limits along a horizon, and amplitudes that keep them.

Amplitudes are (steps + 2, m): those last applied, the plan, and those at which it comes to rest.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from qgen._core.interface cimport Track
from qgen._core.potentials.tracks cimport run_track

cdef extern from *:
    const double INSIDE "(1 - 1e-10)"  # so that no change of units rounds a slew or a norm over

ctypedef struct Instrument:
    Py_ssize_t steps
    Py_ssize_t controls
    Py_ssize_t discs  # joint limits
    Py_ssize_t width  # of a row of the table: the lower bounds, the upper ones, and the radii
    const double* table  # (steps, width)
    const double* members  # (discs, m): 1 for each control of a joint limit
    const double* jumps
    double shares[2]  # of a jump, at the first and the last node
    double* tube  # (steps, 2, m): the bounds, narrowed to what the slews can reach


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


cdef inline double jump_at(const Instrument* given, Py_ssize_t node, Py_ssize_t j) noexcept nogil:
    return INSIDE * given.jumps[j] * (
        given.shares[0] if node == 0 else given.shares[1] if node == given.steps else 1
    )


cdef inline double radius_at(const Instrument* given, Py_ssize_t k, Py_ssize_t disc) noexcept nogil:
    return INSIDE * given.table[k * given.width + 2 * given.controls + disc]


cdef inline double squared_norm(
    const Instrument* given, Py_ssize_t disc, const double* u
) noexcept nogil:
    cdef double sum = 0
    cdef Py_ssize_t j
    for j in range(given.controls):
        sum += given.members[disc * given.controls + j] * u[j] * u[j]
    return sum


cdef inline double least_at(const Instrument* given, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    """The least pulse of the tube is least in every control at once."""
    cdef const double* tube = given.tube + 2 * k * given.controls + j
    return min(max(0.0, tube[0]), tube[given.controls])


cdef inline double least_norm(
    const Instrument* given, Py_ssize_t k, Py_ssize_t disc
) noexcept nogil:
    cdef double sum = 0
    cdef Py_ssize_t j
    for j in range(given.controls):
        sum += given.members[disc * given.controls + j] * least_at(given, k, j) ** 2
    return sqrt(sum)


cdef inline bint find_tube(Instrument* given, const double* u, Py_ssize_t* conflict) noexcept nogil:
    """From the first and the last row of the amplitudes. False if no pulse keeps the limits."""
    cdef Py_ssize_t m = given.controls, k, j, disc
    cdef double lower, upper
    cdef double* tube
    for j in range(m):
        lower = upper = u[j]
        for k in range(given.steps):
            tube, conflict[0], conflict[1] = given.tube + 2 * k * m + j, k, j
            lower = tube[0] = max(given.table[k * given.width + j], lower - jump_at(given, k, j))
            upper = min(given.table[k * given.width + m + j], upper + jump_at(given, k, j))
            tube[m] = upper
            if not lower - upper <= 1e-13 * fabs(upper) or upper == -INFINITY:
                return False
        lower = upper = u[(given.steps + 1) * m + j]
        for k in range(given.steps - 1, -1, -1):
            tube = given.tube + 2 * k * m + j
            lower = tube[0] = max(tube[0], lower - jump_at(given, k + 1, j))
            upper = tube[m] = min(tube[m], upper + jump_at(given, k + 1, j))
            if lower - upper > 1e-13 * fabs(upper):
                return False
    for k in range(given.steps):
        for disc in range(given.discs):
            if not least_norm(given, k, disc) <= radius_at(given, k, disc) / sqrt(INSIDE):
                conflict[0], conflict[1] = k, m + disc
                return False
    return True


cdef inline void clip_step(const Instrument* given, Py_ssize_t k, double* u) noexcept nogil:
    cdef Py_ssize_t m = given.controls, j
    cdef const double* tube = given.tube + 2 * k * m
    cdef double jump
    for j in range(m):
        jump = jump_at(given, k, j)
        u[j] = min(max(min(max(u[j], u[j - m] - jump), u[j - m] + jump), tube[j]), tube[m + j])


cdef inline void keep_limits(const Instrument* given, double* amplitudes) noexcept nogil:
    """Move the plan within the limits, step by step. If a slew then takes it back over a joint
    limit, the whole of it goes towards the least pulse."""
    cdef Py_ssize_t m = given.controls, k, j, disc, _
    cdef double share = 1, norm, radius, least
    cdef double* u
    for k in range(given.steps):
        u = amplitudes + (k + 1) * m
        clip_step(given, k, u)
        for disc in range(given.discs):
            radius = radius_at(given, k, disc)
            for _ in range(8):
                norm = sqrt(squared_norm(given, disc, u))
                if norm <= radius * (1 + 1e-13):
                    break
                for j in range(m):
                    u[j] *= radius / norm if given.members[disc * m + j] else 1
                clip_step(given, k, u)
        for disc in range(given.discs):
            norm, radius = sqrt(squared_norm(given, disc, u)), radius_at(given, k, disc)
            if norm > radius * (1 + 1e-13):
                least = least_norm(given, k, disc)
                share = min(share, (radius - least) / (norm - least) if radius > least else 0)
    for k in range(given.steps if share < 1 else 0):
        for j in range(m):
            least = least_at(given, k, j)
            amplitudes[(k + 1) * m + j] = least + share * (amplitudes[(k + 1) * m + j] - least)
