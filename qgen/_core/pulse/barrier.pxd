"""Limits on a pulse, held by a logarithmic barrier with a primal-dual Hessian.

Each limit has a slack that is concave in the controls, and about 1 when it is far away. It costs
-log(slack) + restraint * slack, whose second term keeps a one-sided limit from pushing for ever.
"""

from libc.math cimport INFINITY, log, sqrt

cdef extern from *:
    const double NEAREST "0.01"  # the share of its slack that one step must leave to a limit

# The slack is offset + the sum of slope * control, or for a disc (1 - |controls|^2 / offset^2) / 2.
# A limit's controls lie in one step, or in two that follow each other.
ctypedef struct Limits:
    Py_ssize_t count
    Py_ssize_t first_disc
    const Py_ssize_t* starts  # of each limit's entries
    const Py_ssize_t* places  # among the unknowns
    const double* slopes
    const double* offsets


cdef inline double restraint(const Limits* limits, Py_ssize_t index) noexcept nogil:
    return 0.1 if index < limits.first_disc else 0


cdef inline double slack_of(const Limits* limits, Py_ssize_t index, const double* u) noexcept nogil:
    cdef double sum = 0, offset = limits.offsets[index], entry
    cdef Py_ssize_t at
    for at in range(limits.starts[index], limits.starts[index + 1]):
        entry = u[limits.places[at]]
        sum += entry * (limits.slopes[at] if index < limits.first_disc else entry)
    return offset + sum if index < limits.first_disc else (1 - sum / (offset * offset)) / 2


cdef inline double slope_of(
    const Limits* limits, Py_ssize_t index, Py_ssize_t at, const double* u
) noexcept nogil:
    if index < limits.first_disc:
        return limits.slopes[at]
    return -u[limits.places[at]] / (limits.offsets[index] * limits.offsets[index])


cdef inline double slack_change(
    const Limits* limits, Py_ssize_t index, const double* u, const double* change
) noexcept nogil:
    """To first order."""
    cdef double sum = 0
    cdef Py_ssize_t at
    for at in range(limits.starts[index], limits.starts[index + 1]):
        sum += slope_of(limits, index, at, u) * change[limits.places[at]]
    return sum


cdef inline double slack_bend(
    const Limits* limits, Py_ssize_t index, const double* change
) noexcept nogil:
    """What a disc's slack loses beyond that."""
    return 0.5 - slack_of(limits, index, change) if index >= limits.first_disc else 0


cdef inline double measure_slacks(
    const Limits* limits, const double* u, double* slacks
) noexcept nogil:
    """Returns the barrier, which is infinite outside the limits."""
    cdef double sum = 0
    cdef Py_ssize_t index
    for index in range(limits.count):
        slacks[index] = slack_of(limits, index, u)
        if not slacks[index] > 0:
            return INFINITY
        sum += restraint(limits, index) * slacks[index] - log(slacks[index])
    return sum


cdef inline void add_barrier_gradient(
    const Limits* limits, double weight, const double* u, const double* slacks, double* gradient
) noexcept nogil:
    cdef Py_ssize_t index, at
    for index in range(limits.count):
        for at in range(limits.starts[index], limits.starts[index + 1]):
            gradient[limits.places[at]] += weight * slope_of(limits, index, at, u) * (
                restraint(limits, index) - 1 / slacks[index]
            )


cdef inline void add_bends(
    const Limits* limits, const double* u, const double* slacks, const double* duals,
    const double* change, double* forces,
) noexcept nogil:
    """Add the forces that make up for what the discs' slacks lose to second order in a change."""
    cdef Py_ssize_t index, at
    cdef double force
    for index in range(limits.first_disc, limits.count):
        force = duals[index] / slacks[index] * slack_bend(limits, index, change)
        for at in range(limits.starts[index], limits.starts[index + 1]):
            forces[limits.places[at]] += force * slope_of(limits, index, at, u)


cdef inline void add_barrier_hessian(
    const Limits* limits, const double* u, const double* slacks, const double* duals, Py_ssize_t m,
    double* blocks, double* links,
) noexcept nogil:
    """To each step's upper triangle, and to its block with the step before."""
    cdef Py_ssize_t index, at, other, row, column
    cdef double entry
    for index in range(limits.count):
        for at in range(limits.starts[index], limits.starts[index + 1]):
            row = limits.places[at]
            if index >= limits.first_disc:
                blocks[row * m + row % m] += duals[index] / limits.offsets[index] ** 2
            for other in range(limits.starts[index], limits.starts[index + 1]):
                column = limits.places[other]
                entry = duals[index] / slacks[index] * (
                    slope_of(limits, index, at, u) * slope_of(limits, index, other, u)
                )
                if column // m < row // m:
                    links[row * m + column % m] += entry
                elif column // m == row // m and column >= row:
                    blocks[row * m + column % m] += entry


cdef inline double barrier_rise(
    const Limits* limits, double weight, const double* u, const double* slacks,
    const double* duals, const double* change,
) noexcept nogil:
    """In its quadratic model."""
    cdef double sum = 0, moved
    cdef Py_ssize_t index
    for index in range(limits.count):
        moved = slack_change(limits, index, u, change)
        sum += weight * (restraint(limits, index) - 1 / slacks[index]) * moved
        sum += duals[index] * moved * moved / (2 * slacks[index])
        sum += duals[index] * slack_bend(limits, index, change)
    return sum


cdef inline Py_ssize_t revise_duals(
    const Limits* limits, double weight, const double* u, const double* slacks,
    const double* change, double* duals, bint only_crossed,
) noexcept nogil:
    """To the forces that the limits exert in the step. Returns how many limits it would cross,
    and without `duals` does no more."""
    cdef Py_ssize_t crossed = 0, index
    cdef double lost
    for index in range(limits.count):
        lost = -slack_change(limits, index, u, change) / slacks[index]
        crossed += lost > 1 - NEAREST
        if not only_crossed:
            lost += slack_bend(limits, index, change) / slacks[index]
            duals[index] = max(weight / slacks[index] + lost * duals[index], duals[index] / 100)
        elif duals and lost > 1 - NEAREST:
            duals[index] = 1.5 * (weight / slacks[index] + lost * duals[index])
    return crossed


cdef inline void restrain_duals(
    const Limits* limits, double weight, const double* slacks, double* duals
) noexcept nogil:
    """Keep each within reach of its value on the central path. One that is zero starts there."""
    cdef Py_ssize_t index
    cdef double central
    for index in range(limits.count):
        central = weight / slacks[index]
        duals[index] = min(max(duals[index] or central, central / 10), 1e3 * central)


cdef inline double pull_inside(
    const Limits* limits, const double* slacks, double* trial
) noexcept nogil:
    """Bring a trial within the limits, and return the share of its step that is left.

    A bound or a disc holds back its own controls. Only what is then still crossed shortens the
    whole step.
    """
    cdef Py_ssize_t index, at
    cdef double slack, least, share = 1
    for index in range(limits.count):
        slack, least = slack_of(limits, index, trial), NEAREST * slacks[index]
        at = limits.starts[index]
        if index >= limits.first_disc:
            for at in range(at, limits.starts[index + 1] if slack < least else 0):
                trial[limits.places[at]] *= sqrt((1 - 2 * least) / (1 - 2 * slack))
        elif slack < least and limits.starts[index + 1] == at + 1:
            trial[limits.places[at]] += (least - slack) / limits.slopes[at]
    for index in range(limits.count):
        slack = slack_of(limits, index, trial)
        if slack < NEAREST * slacks[index] / 20:
            share = min(share, (1 - NEAREST) * slacks[index] / (slacks[index] - slack))
    return share
