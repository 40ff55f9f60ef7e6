"""The horizon of a device. A plan is its amplitudes, and those last applied stand in for the
velocity."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy, memmove, memset

from qgen._core.algebra.kets cimport amplitude, copy_ket, length, logarithm
from qgen._core.descriptions cimport doubles, read_track, zeroed
from qgen._core.interface cimport Observable, Track
from qgen._core.mpc.estimator cimport learn
from qgen._core.mpc.holding cimport Holder, find_hold, flow
from qgen._core.mpc.pulse cimport (
    PulseHorizon, create_horizon, describe_pulse_loop, split_ket, stage_cost,
)
from qgen._core.mpc.state cimport Loop, Stall, end_ket, node_ket, reals, remembered, time_of
from qgen._core.mpc.terrain cimport last_height
from qgen._core.mpc.tube cimport find_tube, least_over
from qgen._core.ocp.description cimport read_problem
from qgen._core.ocp.limits cimport rows_at_a_node, tabulate_bounds, tabulate_rows
from qgen._core.ocp.numerics cimport read_discretised
from qgen._core.ocp.problem cimport Instrument
from qgen._core.optimisers.qp cimport Hold
from qgen._core.propagators.chebyshev.series cimport SparseOperators

cdef extern from *:
    const double GREATEST_DISTURBANCE "0.9"  # radians in a sample, for which the series has room
    const double PREDICTION_SLOPE_ERROR "1e-8"
    const double HOLDING_MISS "0.1"  # the share of the idle device's miss that a hold may leave
    const double TOLERANCE "1e-3"  # of Newton's last step
    const double CLOSED "1e-9"  # the room within which limits count as closed

ctypedef struct DeviceModel:
    PulseHorizon pulse
    Holder holder
    double unit  # of the amplitudes
    bint comes_to_rest
    bint has_timed_limits
    bint has_timed_holds
    const double* constants  # a row of the table, where there is no formula
    const Track* formulas  # one for each entry of a row
    double* table  # (K + 1, width), in the problem's units
    double* scaled_table
    double tabulated_at[2]  # the clock's origin and samples
    double* applied
    double* last_time
    amplitude* last_state
    double* holds  # (K + 2, m): the amplitudes that keep the state on the end, from step -1 on
    double* has_holds
    double* change  # that the last step but one made to its shifted plan
    const amplitude* drift  # if it observes: the Hamiltonian's own, and its least and greatest
    double spectrum[2]


cdef inline void tabulate_limits(Loop* loop, DeviceModel* model) noexcept nogil:
    cdef const Instrument* given = &model.pulse.problem.instrument
    cdef Py_ssize_t m = model.pulse.problem.controls, width = given.width, first = 0, k, j, disc
    cdef double* row
    if model.tabulated_at[0] == loop.clock.origin or not model.has_timed_limits:
        if model.tabulated_at[1] == loop.clock.samples or (
            model.tabulated_at[1] >= 0 and not model.has_timed_limits
        ):
            return
        if model.tabulated_at[1] + 1 == loop.clock.samples:
            memmove(model.table, model.table + width, loop.steps * width * sizeof(double))
            first = loop.steps
    model.tabulated_at[0], model.tabulated_at[1] = loop.clock.origin, loop.clock.samples
    for k in range(first, loop.steps + 1):
        row = model.table + k * width
        for j in range(width):
            row[j] = model.constants[j]
            if model.formulas[j].length:
                row[j] = (1 - 2 * (j < m)) * least_over(
                    model.formulas + j, 1 - 2 * (j < m), time_of(loop, k), loop.step_length,
                    loop.registers,
                )
        # Limits that close, as a window does at its ends, may miss each other by a rounding.
        for disc in range(given.discs):
            if fabs(row[2 * m + disc]) <= CLOSED * model.unit:
                row[2 * m + disc] = 0
                for j in range(m):
                    if given.members[disc * m + j]:
                        row[j], row[m + j] = max(row[j], 0), min(row[m + j], 0)
        for j in range(m):
            if 0 < row[j] - row[m + j] <= CLOSED * model.unit:
                row[j] = row[m + j] = min(max(0.0, row[m + j]), row[j])
    for j in range((loop.steps + 1) * width):
        model.scaled_table[j] = model.table[j] / model.unit


cdef inline bint prepare(Loop* loop, const double* applied) noexcept nogil:
    """Take the amplitudes last applied. Before the first step they are zero, and the pulse has
    half a sample to rise."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Instrument* given = &model.pulse.problem.instrument
    cdef Py_ssize_t j
    tabulate_limits(loop, model)
    for j in range(model.pulse.problem.controls):
        model.pulse.edges[j] = (applied[j] if applied else model.applied[j]) / model.unit
    given.shares[0], given.shares[1] = 1 if applied or loop.clock.has_stepped else 0.5, INFINITY
    return not given.has_limits or find_tube(&model.pulse.problem, model.pulse.tube, loop.conflict)


cdef inline void observe(Loop* loop, DeviceModel* model) noexcept nogil:
    """Update the estimated disturbance, and add it to the drift.

    The last state is carried forward and the measured one back, to the middle of the sample. There
    their difference points along the disturbance, however fast the drift turns the state.
    """
    cdef Py_ssize_t size = loop.levels, index
    cdef amplitude* measured = loop.marching
    cdef SparseOperators* operators = <SparseOperators*> model.pulse.problem.operators
    cdef amplitude* drift = <amplitude*> operators.pattern.values
    cdef double* spectrum = <double*> operators.spectra
    cdef Py_ssize_t round
    cdef double norm
    for round in range(1 + loop.clock.is_steady):
        if round:
            copy_ket(measured, loop.state, size)
            flow(&model.holder, model.pulse.edges, model.last_time[0], 0, 0.5, model.last_state)
            flow(&model.holder, model.pulse.edges, model.last_time[0], 1, 0.5, measured)
            logarithm(loop.tangent, model.last_state, measured, size)
            learn(loop, model.last_state, loop.tangent, True)
        norm = length(loop.disturbance, size * size)
        for index in range(size * size):
            if norm > GREATEST_DISTURBANCE:
                loop.disturbance[index] *= GREATEST_DISTURBANCE / norm
            drift[index] = model.drift[index] + loop.disturbance[index]
        norm = min(norm, GREATEST_DISTURBANCE)
        spectrum[0], spectrum[1] = model.spectrum[0] - norm, model.spectrum[1] + norm


cdef inline void find_holds(Loop* loop, DeviceModel* model) noexcept nogil:
    """Find the amplitudes that keep the state on the end, unless they cannot have changed."""
    cdef Py_ssize_t m = model.pulse.problem.controls, last = loop.steps - 1, first = -1, k
    if model.has_holds[0] and not (model.has_timed_holds or loop.observes):
        return
    if not model.has_timed_holds:
        first = last
    elif model.has_holds[0] and loop.clock.is_steady:
        memmove(model.holds, model.holds + m, (loop.steps + 1) * m * sizeof(double))
        first = -1 if loop.observes else last
    for k in range(first, last + 1):
        find_hold(
            &model.holder, end_ket(loop, k), end_ket(loop, k + 1), time_of(loop, k),
            model.scaled_table + max(k, 0) * model.pulse.problem.instrument.width, HOLDING_MISS,
            model.holds + (k + 1) * m,
        )
    for k in range(-1 if not model.has_timed_holds else last, last + 2):
        memmove(model.holds + (k + 1) * m, model.holds + (last + 1) * m, m * sizeof(double))
    model.has_holds[0] = True


cdef inline void shift(Loop* loop, const double* applied) noexcept nogil:
    """Move the plan on by one sample, and make a guess from it.

    A plan must end within one step's slew of rest, so that it still keeps the limits once shifted.
    That is dropped if the bounds then rule rest out. The guess extrapolates the changes that the
    last steps made to their own shifted plans.
    """
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef PulseHorizon* pulse = &model.pulse
    cdef Py_ssize_t m = pulse.problem.controls, last = loop.size - m, index
    cdef Py_ssize_t count = rows_at_a_node(&pulse.problem)
    cdef bint has_trend = loop.tuning.steady_steps > 2
    cdef double change
    cdef double* rest = pulse.edges + m
    if loop.observes:
        observe(loop, model)
    find_holds(loop, model)
    memcpy(rest, model.holds + m + loop.size, m * sizeof(double))
    if count and model.comes_to_rest:
        pulse.problem.instrument.shares[1] = 1
        if not find_tube(&pulse.problem, pulse.tube, loop.conflict):
            pulse.problem.instrument.shares[1] = INFINITY
            find_tube(&pulse.problem, pulse.tube, loop.conflict)
    if count:
        tabulate_bounds(&pulse.model.limits, &pulse.problem)
        tabulate_rows(&pulse.model.limits, &pulse.problem, False)
    for index in range(loop.size):
        change = loop.plan[index] - loop.shifted[index]
        loop.guess[index] = change + has_trend * (change - model.change[index])
        model.change[index] = change
    if loop.clock.has_stepped:
        memmove(loop.plan, loop.plan + m, last * sizeof(double))
        memmove(
            pulse.program.holds, pulse.program.holds + count,
            (loop.steps - 1) * count * sizeof(Hold),
        )
        if model.comes_to_rest:
            memcpy(loop.plan + last, rest, m * sizeof(double))
    for index in range(loop.size):
        loop.guess[index] += loop.plan[index]
        loop.shifted[index] = loop.plan[index]
    split_ket(pulse.initial, loop.state, loop.levels)


cdef inline void aim(Loop* loop, bint is_at_the_end, bint has_new_weights) noexcept nogil:
    """On the way to another state, the smoothness counts from the amplitudes that hold that."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Py_ssize_t m = model.pulse.problem.controls, k
    cdef double* reference = model.pulse.reference
    cdef const amplitude* goal = loop.goals.kets + loop.steps * loop.levels
    model.pulse.problem.start_time = loop.time
    if is_at_the_end:
        memcpy(reference, model.holds, (loop.size + 2 * m) * sizeof(double))
        return
    find_hold(&model.holder, goal, goal, loop.time, model.scaled_table, HOLDING_MISS, reference)
    for k in range(1, loop.steps + 1):
        memcpy(reference + k * m, reference, m * sizeof(double))
    memcpy(reference + m + loop.size, model.pulse.edges + m, m * sizeof(double))


cdef inline void brake(Loop* loop, double* plan, Py_ssize_t node) noexcept nogil:
    """As fast as the slews allow, to the amplitudes that move the state least."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Py_ssize_t m = model.pulse.problem.controls, k
    cdef double* u = plan + node * m
    memset(u, 0, m * sizeof(double))
    find_hold(
        &model.holder, node_ket(loop, node), node_ket(loop, node), time_of(loop, node),
        model.scaled_table + node * model.pulse.problem.instrument.width, 1, u,
    )
    for k in range(node + 1, loop.steps):
        memcpy(plan + k * m, u, m * sizeof(double))


cdef inline void carry(
    Loop* loop, Py_ssize_t node, double first, double last, amplitude* ket
) noexcept nogil:
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef const double* u = model.pulse.model.trial.z + node * model.pulse.problem.controls
    flow(&model.holder, u, time_of(loop, node), first, last, ket)


cdef inline double finish(Loop* loop, double* value, bint comes_to_rest) noexcept nogil:
    """The output is the time, and then the amplitudes."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Py_ssize_t m = model.pulse.problem.controls, j
    for j in range(m):
        model.applied[j] = min(max(model.unit * loop.plan[j], model.table[j]), model.table[m + j])
    memcpy(loop.output + 1, model.applied, m * sizeof(double))
    loop.output[0] = model.last_time[0] = loop.time
    copy_ket(model.last_state, loop.state, loop.levels)
    return stage_cost(loop)


cdef inline list describe(Loop* loop, dict arrays, object source):
    cdef DeviceModel* model = <DeviceModel*> remembered(arrays, "_model", sizeof(DeviceModel))
    cdef list kept = [
        read_discretised(&model.pulse.problem, &model.pulse.numerics, source.horizon),
        read_problem(&model.holder.pulse.problem, source.sample, False),
    ]
    cdef SparseOperators* operators = <SparseOperators*> model.pulse.problem.operators
    model.holder.pulse.problem.operators = operators
    model.holder.pulse.numerics = model.pulse.numerics
    cdef Track* formulas = <Track*> zeroed(kept, len(source.formulas) * sizeof(Track))
    for index, formula in enumerate(source.formulas):
        if formula is not None:
            read_track(formulas + <Py_ssize_t> index, formula)
            model.has_timed_limits = True
    model.formulas, model.constants = formulas, doubles(source.constants, len(source.formulas))
    model.unit, model.comes_to_rest = source.amplitude, source.comes_to_rest
    loop.speed_spread = operators.generators.first_exponentials[1] // 2 * 4
    model.has_timed_holds = loop.end_track.length or loop.speed_spread or model.has_timed_limits
    describe_pulse_loop(loop, &model.pulse)
    loop.model, loop.tolerance = model, TOLERANCE
    loop.prepare, loop.shift, loop.aim = prepare, shift, aim
    loop.brake, loop.carry, loop.last_height, loop.finish = brake, carry, last_height, finish
    return kept


cdef inline int create(Loop* loop, dict arrays) except -1:
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Holder* holder = &model.holder
    cdef Py_ssize_t m = model.pulse.problem.controls, size = loop.levels
    cdef Py_ssize_t entries = (loop.steps + 1) * model.pulse.problem.instrument.width
    model.table = reals(arrays, "_table", 2 * entries)
    model.scaled_table = model.table + entries
    model.tabulated_at[0] = model.tabulated_at[1] = NAN
    loop.stall = <Stall*> remembered(arrays, "stall", sizeof(Stall))
    model.applied, model.last_time = reals(arrays, "applied", m), reals(arrays, "last time", 1)
    model.last_state = <amplitude*> reals(arrays, "last state", 2 * size)
    model.holds = reals(arrays, "holds", loop.size + 2 * m + 1)
    model.change = reals(arrays, "change", loop.size)
    model.has_holds = model.holds + loop.size + 2 * m
    holder.wanted = <amplitude*> reals(arrays, "_wanted", 4 * size)
    holder.reached = holder.wanted + size
    (<Observable*> holder.pulse.problem.terms.items.observables).eigenkets = <double*> holder.wanted
    if loop.observes:
        own_drift(model, arrays, size)
    create_horizon(&model.pulse, arrays, "horizon")
    loop.workspaces[0] = model.pulse.model
    model.pulse.model.slope_errors[1] = PREDICTION_SLOPE_ERROR
    model.pulse.problem.instrument.table = model.scaled_table
    create_horizon(&holder.pulse, arrays, "sample")
    loop.workspaces[1] = holder.pulse.model
    return 0


cdef inline int own_drift(DeviceModel* model, dict arrays, Py_ssize_t levels) except -1:
    """The disturbance is added to the first term, whose pattern is full."""
    cdef SparseOperators* operators = <SparseOperators*> model.pulse.problem.operators
    cdef Py_ssize_t terms = operators.generators.terms, entries = 2 * levels * levels * terms
    cdef double* values = reals(arrays, "_generators", entries + 2 * terms)
    memcpy(values, operators.pattern.values, entries * sizeof(double))
    memcpy(values + entries, operators.spectra, 2 * terms * sizeof(double))
    model.drift = <const amplitude*> operators.pattern.values
    model.spectrum[0], model.spectrum[1] = operators.spectra[0], operators.spectra[1]
    operators.pattern.values, operators.spectra = values, values + entries
    return 0
