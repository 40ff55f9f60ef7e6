"""A logarithmic barrier on the table of limits, with a primal-dual Hessian."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt

from qgen._core.ocp.banded cimport Banded
from qgen._core.ocp.limits cimport (
    LimitRow, add_force, add_stiffness, second_order_loss, slack_change, slack_of,
)
from qgen._core.ocp.model cimport Iterate, Model
from qgen._core.ocp.problem cimport Instrument

cdef extern from *:
    const double NEAREST "0.01"  # the share of its slack that one step must leave to a limit
    const double CROSSED "20.0"  # a trial is so many times nearer before the whole step shrinks
    # A one-sided limit also costs this times its slack, in its size, or it would push for ever.
    const double RESTRAINT "0.1"
    const double DUAL_FALL "100.0"  # the most by which a dual falls in one step
    const double DUAL_OVERSHOOT "1.5"  # of the force that would just hold a crossed limit
    # How far a dual may be from its value on the central path.
    const double DUAL_BELOW "10.0"
    const double DUAL_ABOVE "1e3"
    const double SAFE_PRODUCT "1e150"  # times any slack, this or its inverse stays in range


cdef inline double restraint(const LimitRow* row) noexcept nogil:
    return RESTRAINT / row.size if row.is_one_sided else 0


cdef inline void measure_barrier(const Model* model, Iterate* point) noexcept nogil:
    """It is infinite outside the limits. One logarithm serves for many slacks."""
    cdef double product = 1, sum = 0, slack
    cdef Py_ssize_t index
    point.barrier = INFINITY
    for index in range(model.limits.count):
        slack = point.slacks[index] = slack_of(model.limits.rows + index, point.z)
        if not slack > 0:
            return
        product *= slack
        sum += restraint(model.limits.rows + index) * slack
        if not 1 / SAFE_PRODUCT < product < SAFE_PRODUCT:
            sum, product = sum - log(product), 1
    point.barrier = sum - log(product)


cdef inline void add_barrier_gradient(Model* model) noexcept nogil:
    cdef double slope
    cdef const LimitRow* row
    cdef Py_ssize_t index
    for index in range(model.limits.count):
        row = model.limits.rows + index
        slope = model.barrier_weight * (restraint(row) - 1 / model.base.slacks[index])
        add_force(row, model.base.z, slope, model.lq.gradient)


cdef inline void add_barrier_hessian(
    const Model* model, const double* duals, Banded* hessian
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(model.limits.count):
        add_stiffness(
            model.limits.rows + index, model.base.z, duals[index] / model.base.slacks[index],
            duals[index], hessian,
        )


cdef inline bint add_disc_corrections(
    const Model* model, const double* duals, const double* change, double* forces
) noexcept nogil:
    """Add the forces that make up for what the discs' slacks lose to second order in a change.
    False if there are no discs."""
    cdef const LimitRow* row
    cdef Py_ssize_t index
    cdef bint has_discs = False
    cdef const Instrument* given = &model.problem.instrument
    cdef bint may_have_discs = given.discs + given.frequencies > 0
    for index in range(model.limits.count * may_have_discs):
        row = model.limits.rows + index
        if row.curvature:
            has_discs = True
            add_force(
                row, model.base.z,
                duals[index] / model.base.slacks[index] * second_order_loss(row, change), forces,
            )
    return has_discs


cdef inline double barrier_rise(
    const Model* model, const double* duals, const double* change
) noexcept nogil:
    """In its quadratic model."""
    cdef const LimitRow* row
    cdef double sum = 0, moved, slack
    cdef Py_ssize_t index
    for index in range(model.limits.count):
        row, slack = model.limits.rows + index, model.base.slacks[index]
        moved = slack_change(row, model.base.z, change)
        sum += model.barrier_weight * (restraint(row) - 1 / slack) * moved
        sum += duals[index] * (moved * moved / (2 * slack) + second_order_loss(row, change))
    return sum


cdef inline Py_ssize_t stiffen_crossed(
    const Model* model, const double* change, double* duals
) noexcept nogil:
    """Raise the duals, if any are given, of the limits that the change would cross. Returns how
    many those are."""
    cdef Py_ssize_t crossed = 0, index
    cdef double lost, slack
    for index in range(model.limits.count):
        slack = model.base.slacks[index]
        lost = -slack_change(model.limits.rows + index, model.base.z, change) / slack
        if lost > 1 - NEAREST:
            crossed += 1
            if duals:
                duals[index] = DUAL_OVERSHOOT * (model.barrier_weight / slack + lost * duals[index])
    return crossed


cdef inline void step_duals(
    const Model* model, const double* change, const double* duals, double* following
) noexcept nogil:
    """To the forces that the limits exert in a step from the base."""
    cdef const LimitRow* row
    cdef Py_ssize_t index
    cdef double lost
    for index in range(model.limits.count):
        row = model.limits.rows + index
        lost = second_order_loss(row, change) - slack_change(row, model.base.z, change)
        following[index] = max(
            (model.barrier_weight + lost * duals[index]) / model.base.slacks[index],
            duals[index] / DUAL_FALL,
        )


cdef inline void restrain_duals(const Model* model, double* duals) noexcept nogil:
    """Keep each near its value on the central path. One that is zero starts there."""
    cdef Py_ssize_t index
    cdef double central
    for index in range(model.limits.count):
        central = model.barrier_weight / model.base.slacks[index]
        duals[index] = min(max(duals[index] or central, central / DUAL_BELOW), DUAL_ABOVE * central)


cdef inline double pull_inside(Model* model) noexcept nogil:
    """Bring the trial within the limits, and return the share of its step that is left.

    A bound or a disc holds back its own controls, unless that would take them out of their basis.
    Only what is then still crossed shortens the whole step.
    """
    cdef double* trial = model.trial.z
    cdef const double* slacks = model.base.slacks
    cdef const LimitRow* row
    cdef Py_ssize_t index, a
    cdef double slack, least, share = 1
    cdef bint are_independent = model.problem.waveform.span.entries == NULL
    for index in range(model.limits.count * are_independent):
        row = model.limits.rows + index
        if row.probed:
            are_independent = False
            break
        # What is left of the slack must not round to nothing.
        least = min(slacks[index], 8 * DBL_EPSILON * fabs(row.offset))
        slack, least = slack_of(row, trial), max(NEAREST * slacks[index], least)
        are_independent &= row.count == 1 and not row.curvature
        if slack < least and row.curvature:
            for a in range(row.count):
                trial[row.places[a]] *= sqrt((row.offset - least) / (row.offset - slack))
        elif slack < least and row.count == 1:
            trial[row.places[0]] = (least - row.offset) / row.slopes[0]
    for index in range(0 if are_independent else model.limits.count):
        slack = slack_of(model.limits.rows + index, trial)
        if slack < NEAREST * slacks[index] / CROSSED:
            share = min(share, (1 - NEAREST) * slacks[index] / (slacks[index] - slack))
    for index in range(model.unknowns if share < 1 else 0):
        trial[index] = model.base.z[index] + share * (trial[index] - model.base.z[index])
    return share
