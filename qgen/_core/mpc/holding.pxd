"""One sample of a device: where given amplitudes take a state, and which take it where wanted."""

from libc.math cimport INFINITY, M_PI_2, ceil, fabs
from libc.string cimport memcpy, memset

from qgen._core.algebra.kets cimport amplitude, copy_ket, distance
from qgen._core.mpc.limits cimport find_tube, keep_limits
from qgen._core.mpc.pulse_objective cimport PulseObjective, join_ket, split_ket
from qgen._core.optimisers.newton cimport FINEST_SMOOTHING, minimise
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run
from qgen._core.pulse.chebyshev cimport expand, propagate
from qgen._core.pulse.coefficients cimport Exponential
from qgen._core.pulse.frames cimport from_lanes, to_lanes
from qgen._core.pulse.model cimport Model

cdef enum:
    HOLD_ITERATIONS = 20

# A horizon of one step, whose end weighs so much that its smoothness only picks the least pulse.
ctypedef struct Holder:
    PulseObjective pulse
    amplitude* wanted
    amplitude* reached


cdef inline double flow(
    Holder* holder, const double* u, double time, double first, double last, amplitude* ket
) noexcept nogil:
    """Between two fractions of the sample that starts at that time, forwards or backwards.
    Returns half of the greatest angle by which that can turn a state."""
    cdef Model* model = holder.pulse.model
    cdef const Exponential* rows = holder.pulse.device.exponentials
    cdef Py_ssize_t substeps = holder.pulse.device.first_exponentials[1] // 2, part, row, point
    cdef Py_ssize_t parts = max(1, <Py_ssize_t> ceil(substeps * fabs(last - first) - 1e-9))
    cdef double step = holder.pulse.device.smoothness.constants.time_unit
    cdef double share = (last - first) / parts, scale = share * max(1, substeps)
    cdef double turn = 0
    cdef Exponential scaled
    split_ket(model.vectors, ket, model.levels)
    to_lanes(model, model.kets, model.vectors)
    for part in range(parts):
        holder.pulse.device.generators.start_time = time + step * (first + part * share)
        for row in range(2 if substeps else 1):
            for point in range(2):
                scaled.times[point] = scale * rows[row].times[point]
                scaled.weights[point] = scale * rows[row].weights[point]
            if expand(&model.series, &scaled, u, 2e-16):
                propagate(&model.series, 1, model.kets, 1, model.scratch)
                turn += model.series.radius
    from_lanes(model, model.vectors, model.kets)
    join_ket(ket, model.vectors, model.levels)
    return turn


cdef inline double miss(
    Holder* holder, const double* u, const amplitude* ket, double time, double* turn
) noexcept nogil:
    copy_ket(holder.reached, ket, holder.pulse.model.levels)
    turn[0] = flow(holder, u, time, 0, 1, holder.reached)
    return distance(holder.reached, holder.wanted, holder.pulse.model.levels)


cdef inline void find_hold(
    Holder* holder, const amplitude* ket, const amplitude* wanted, double time,
    const double* limits, double tolerated, double* u,
) noexcept nogil:
    """Turn the guess `u` into the least amplitudes within a row of limits that take the ket there.

    They must leave no more than the `tolerated` share of what the idle device misses by, and must
    not get there by whole turns. Otherwise they are the idle ones.
    """
    cdef PulseObjective* pulse = &holder.pulse
    cdef Py_ssize_t m = pulse.instrument.controls, size = pulse.model.levels
    cdef Py_ssize_t conflict[2]
    cdef double history[HOLD_ITERATIONS * HISTORY_COLUMNS]
    cdef Run run = new_run(HOLD_ITERATIONS, history, NULL)
    cdef double* found = pulse.trial + m
    memcpy(found, u, m * sizeof(double))
    copy_ket(holder.wanted, wanted, size)
    pulse.instrument.table = limits
    memset(pulse.base, 0, 3 * m * sizeof(double))
    if find_tube(&pulse.instrument, pulse.base, conflict):
        keep_limits(&pulse.instrument, pulse.base)
    memcpy(u, pulse.base + m, m * sizeof(double))
    cdef double idle_turn, turn
    cdef double idle = miss(holder, u, ket, time, &idle_turn)
    if idle < 1e-13:
        return
    keep_limits(&pulse.instrument, pulse.trial)
    split_ket(pulse.initial, ket, size)
    pulse.device.generators.start_time, pulse.objective.smoothing = time, FINEST_SMOOTHING
    run.unpolled, run.least_scale = -INFINITY, INFINITY
    minimise(&pulse.objective, &run, 1e-5, -1)
    if miss(holder, found, ket, time, &turn) <= tolerated * idle and turn <= idle_turn + M_PI_2:
        memcpy(u, found, m * sizeof(double))
