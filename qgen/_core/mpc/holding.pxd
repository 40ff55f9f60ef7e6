"""One sample of a device: where given amplitudes take a state, and which take it where wanted."""

from libc.math cimport INFINITY, M_PI_2, ceil, fabs
from libc.string cimport memcpy, memset

from qgen._core.algebra.kets cimport amplitude, copy_ket, distance
from qgen._core.interface cimport Objective
from qgen._core.mpc.pulse cimport PulseHorizon, join_ket, split_ket
from qgen._core.mpc.tube cimport find_tube, keep_limits
from qgen._core.ocp.limits cimport tabulate_bounds, tabulate_rows
from qgen._core.ocp.model cimport Model
from qgen._core.optimisers.newton cimport FINEST_SMOOTHING, minimise
from qgen._core.optimisers.run cimport HISTORY_COLUMNS, Run, new_run
from qgen._core.propagators.chebyshev.packing cimport from_lanes, to_lanes
from qgen._core.propagators.chebyshev.series cimport expand, propagate
from qgen._core.propagators.chebyshev.sweeps cimport STATE_ERROR, Chebyshev
from qgen._core.propagators.coefficients cimport Exponential

cdef enum:
    HOLD_ITERATIONS = 20

cdef extern from *:
    const double HOLD_TOLERANCE "1e-5"
    const double NO_MISS "1e-13"  # radians

# A horizon of one step, whose end weighs so much that its smoothness only picks the least pulse.
ctypedef struct Holder:
    PulseHorizon pulse
    amplitude* wanted
    amplitude* reached


cdef inline double flow(
    Holder* holder, const double* u, double time, double first, double last, amplitude* ket
) noexcept nogil:
    """Between two fractions of the sample that starts at that time, forwards or backwards.
    Returns half of the greatest angle by which that can turn a state."""
    cdef Model* model = holder.pulse.model
    cdef Chebyshev* work = <Chebyshev*> model.propagation
    cdef const Exponential* rows = work.series.generators.exponentials
    cdef Py_ssize_t substeps = work.series.generators.first_exponentials[1] // 2, part, row, point
    cdef Py_ssize_t parts = max(1, <Py_ssize_t> ceil(substeps * fabs(last - first) - 1e-9))
    cdef double step = model.problem.constants.time_unit
    cdef double share = (last - first) / parts, scale = share * max(1, substeps)
    cdef double turn = 0, began
    cdef Exponential scaled
    split_ket(model.vectors, ket, model.levels)
    to_lanes(&work.packing, work.kets, model.vectors)
    for part in range(parts):
        began = time + step * (first + part * share)
        for row in range(2 if substeps else 1):
            for point in range(2):
                scaled.times[point] = scale * rows[row].times[point]
                scaled.weights[point] = scale * rows[row].weights[point]
            if expand(&work.series, &scaled, u, began, STATE_ERROR):
                propagate(&work.series, 1, work.kets, 1, work.scratch)
                turn += work.series.radius
    from_lanes(&work.packing, model.vectors, work.kets)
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
    cdef PulseHorizon* pulse = &holder.pulse
    cdef Py_ssize_t m = pulse.problem.controls, size = pulse.model.levels
    cdef Py_ssize_t conflict[2]
    cdef double history[HOLD_ITERATIONS * HISTORY_COLUMNS]
    cdef Run run = new_run(HOLD_ITERATIONS, history, NULL)
    cdef Model* model = pulse.model
    cdef Objective* objective = <Objective*> pulse
    memcpy(model.trial.z, u, m * sizeof(double))
    copy_ket(holder.wanted, wanted, size)
    pulse.problem.instrument.table = limits
    memset(u, 0, m * sizeof(double))
    if find_tube(&pulse.problem, pulse.tube, conflict):
        keep_limits(&pulse.problem, pulse.tube, u)
    cdef double idle_turn, turn
    cdef double idle = miss(holder, u, ket, time, &idle_turn)
    if idle < NO_MISS:
        return
    keep_limits(&pulse.problem, pulse.tube, model.trial.z)
    tabulate_bounds(&model.limits, &pulse.problem)
    tabulate_rows(&model.limits, &pulse.problem, False)
    split_ket(pulse.initial, ket, size)
    pulse.problem.start_time, objective.smoothing = time, FINEST_SMOOTHING
    run.unpolled, run.least_scale = -INFINITY, INFINITY
    minimise(objective, &run, HOLD_TOLERANCE, -1)
    cdef double left = miss(holder, model.trial.z, ket, time, &turn)
    if left <= tolerated * idle and turn <= idle_turn + M_PI_2:
        memcpy(u, model.trial.z, m * sizeof(double))
