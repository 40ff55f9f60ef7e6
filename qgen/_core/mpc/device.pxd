"""The horizon of a device. A plan is its amplitudes, and those last applied stand in for the
velocity."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy, memmove, memset

from qgen._core.algebra.kets cimport amplitude, copy_ket, length, logarithm
from qgen._core.descriptions cimport doubles, read_track, zeroed
from qgen._core.driven.smoothness cimport node_jet
from qgen._core.interface cimport Observable, Track
from qgen._core.mpc.holding cimport Holder, find_hold, flow
from qgen._core.mpc.limits cimport Instrument, find_tube, keep_limits, least_over
from qgen._core.mpc.estimator cimport learn
from qgen._core.mpc.pulse_objective cimport (
    PulseObjective, create_pulse, deviate, join_ket, split_ket,
)
from qgen._core.mpc.quadratic cimport Hold, Limit
from qgen._core.mpc.state cimport Loop, end_ket, node_ket, reals, remembered, time_of
from qgen._core.mpc.terrain cimport height_at, last_height
from qgen._core.pulse.chebyshev cimport Generators
from qgen._core.pulse.description cimport read_device

cdef extern from *:
    const double GREATEST_DISTURBANCE "0.9"  # radians in a sample, for which the series has room

ctypedef struct DeviceModel:
    PulseObjective pulse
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
    cdef const Instrument* given = &model.pulse.instrument
    cdef Py_ssize_t m = given.controls, width = given.width, first = 0, k, j, disc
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
            if fabs(row[2 * m + disc]) <= 1e-9 * model.unit:
                row[2 * m + disc] = 0
                for j in range(m):
                    if given.members[disc * m + j]:
                        row[j], row[m + j] = max(row[j], 0), min(row[m + j], 0)
        for j in range(m):
            if 0 < row[j] - row[m + j] <= 1e-9 * model.unit:
                row[j] = row[m + j] = min(max(0.0, row[m + j]), row[j])
    for j in range((loop.steps + 1) * width):
        model.scaled_table[j] = model.table[j] / model.unit


cdef inline bint prepare(Loop* loop, const double* applied) noexcept nogil:
    """A pulse rises from zero within half a sample."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Instrument* given = &model.pulse.instrument
    cdef Py_ssize_t j
    tabulate_limits(loop, model)
    for j in range(given.controls):
        model.pulse.trial[j] = (applied[j] if applied else model.applied[j]) / model.unit
    given.shares[0], given.shares[1] = 1 if applied or loop.clock.has_stepped else 0.5, INFINITY
    return not model.pulse.program.count or find_tube(given, model.pulse.trial, loop.conflict)


cdef inline void observe(Loop* loop, DeviceModel* model) noexcept nogil:
    """The prediction and the measurement meet in the middle of the last sample, where the error
    points along its cause however fast the drift turns it."""
    cdef Py_ssize_t size = loop.levels, index
    cdef amplitude* measured = loop.marching
    cdef amplitude* drift = <amplitude*> model.pulse.device.generators.pattern.values
    cdef double* spectrum = <double*> model.pulse.device.generators.spectra
    cdef Py_ssize_t round
    cdef double norm
    for round in range(1 + loop.clock.is_steady):
        if round:
            copy_ket(measured, loop.state, size)
            flow(&model.holder, model.pulse.trial, model.last_time[0], 0, 0.5, model.last_state)
            flow(&model.holder, model.pulse.trial, model.last_time[0], 1, 0.5, measured)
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
    """Each is found anew only if it may have changed."""
    cdef Py_ssize_t m = model.pulse.instrument.controls, last = loop.steps - 1, first = -1, k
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
            model.scaled_table + max(k, 0) * model.pulse.instrument.width, 0.1,
            model.holds + (k + 1) * m,
        )
    for k in range(-1 if not model.has_timed_holds else last, last + 2):
        memmove(model.holds + (k + 1) * m, model.holds + (last + 1) * m, m * sizeof(double))
    model.has_holds[0] = True


cdef inline void shift(Loop* loop, const double* applied) noexcept nogil:
    """A plan's last amplitudes are a step's slew from rest, so that it can be shifted, unless the
    bounds of that time rule rest out. The guess adds the change that the last step made to its
    own shifted plan, carried on at its trend."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef PulseObjective* pulse = &model.pulse
    cdef Py_ssize_t m = pulse.instrument.controls, last = loop.size - m, index
    cdef Py_ssize_t count = pulse.program.count
    cdef bint has_trend = loop.tuning.steady_steps > 2
    cdef double change
    cdef double* rest = pulse.trial + m + loop.size
    if loop.observes:
        observe(loop, model)
    find_holds(loop, model)
    memcpy(rest, model.holds + m + loop.size, m * sizeof(double))
    if count and model.comes_to_rest:
        pulse.instrument.shares[1] = 1
        if not find_tube(&pulse.instrument, pulse.trial, loop.conflict):
            pulse.instrument.shares[1] = INFINITY
            find_tube(&pulse.instrument, pulse.trial, loop.conflict)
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
    cdef Py_ssize_t m = model.pulse.instrument.controls, k
    cdef double* reference = model.pulse.reference
    cdef const amplitude* goal = loop.goals.kets + loop.steps * loop.levels
    model.pulse.device.generators.start_time = loop.time
    if is_at_the_end:
        memcpy(reference, model.holds, (loop.size + 2 * m) * sizeof(double))
        return
    find_hold(&model.holder, goal, goal, loop.time, model.scaled_table, 0.1, reference)
    for k in range(1, loop.steps + 2):
        memcpy(reference + k * m, reference, m * sizeof(double))


cdef inline void write(Loop* loop, double* plan) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> loop.f
    memcpy(pulse.trial + pulse.instrument.controls, plan, loop.size * sizeof(double))
    if pulse.program.count:
        keep_limits(&pulse.instrument, pulse.trial)
        memcpy(plan, pulse.trial + pulse.instrument.controls, loop.size * sizeof(double))


cdef inline bint read(Loop* loop, double* plan) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> loop.f
    cdef Py_ssize_t node
    for node in range(loop.steps + 1):
        join_ket(node_ket(loop, node), pulse.model.trial.path + 2 * node * loop.levels, loop.levels)
    if plan:
        memcpy(plan, pulse.trial + pulse.instrument.controls, loop.size * sizeof(double))
    return True


cdef inline void brake(Loop* loop, double* plan, Py_ssize_t node) noexcept nogil:
    """As fast as the slews allow, to the amplitudes that move the state least."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Py_ssize_t m = model.pulse.instrument.controls, k
    cdef double* u = plan + node * m
    memset(u, 0, m * sizeof(double))
    find_hold(
        &model.holder, node_ket(loop, node), node_ket(loop, node), time_of(loop, node),
        model.scaled_table + node * model.pulse.instrument.width, 1, u,
    )
    for k in range(node + 1, loop.steps):
        memcpy(plan + k * m, u, m * sizeof(double))


cdef inline void carry(
    Loop* loop, Py_ssize_t node, double first, double last, amplitude* ket
) noexcept nogil:
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef const double* u = model.pulse.trial + (node + 1) * model.pulse.instrument.controls
    flow(&model.holder, u, time_of(loop, node), first, last, ket)


cdef inline double finish(Loop* loop, double* value, bint comes_to_rest) noexcept nogil:
    """The output is the time, and then the amplitudes."""
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Py_ssize_t m = model.pulse.instrument.controls, j
    cdef double jet[10]
    for j in range(m):
        model.applied[j] = min(max(model.unit * loop.plan[j], model.table[j]), model.table[m + j])
    memcpy(loop.output + 1, model.applied, m * sizeof(double))
    loop.output[0] = model.last_time[0] = loop.time
    copy_ket(model.last_state, loop.state, loop.levels)
    deviate(&model.pulse, model.pulse.trial)
    node_jet(&model.pulse.device.smoothness, model.pulse.deviation + m, 0, jet)
    return jet[0] + height_at(loop, 0)


cdef inline int describe_limits(PulseObjective* pulse, object source) except -1:
    cdef Instrument* given = &pulse.instrument
    given.discs, given.controls = source.members.shape
    given.width = 2 * given.controls + given.discs
    given.members, given.jumps = doubles(source.members, -1), doubles(source.jumps, given.controls)
    given.shares[0] = given.shares[1] = INFINITY
    pulse.program.count = len(source.limits)
    pulse.program.limits = <const Limit*> doubles(source.limits, 4 * pulse.program.count)
    return 0


cdef inline list describe(Loop* loop, dict arrays, object squared_distance, object source):
    cdef DeviceModel* model = <DeviceModel*> remembered(arrays, "_model", sizeof(DeviceModel))
    cdef list kept = [
        read_device(&model.pulse.device, squared_distance, source.horizon),
        read_device(&model.holder.pulse.device, squared_distance, source.sample),
    ]
    describe_limits(&model.pulse, source)
    describe_limits(&model.holder.pulse, source)
    cdef Track* formulas = <Track*> zeroed(kept, len(source.formulas) * sizeof(Track))
    for index, formula in enumerate(source.formulas):
        if formula is not None:
            read_track(formulas + <Py_ssize_t> index, formula)
            model.has_timed_limits = True
    model.formulas, model.constants = formulas, doubles(source.constants, len(source.formulas))
    model.unit, model.comes_to_rest = source.amplitude, source.comes_to_rest
    loop.speed_spread = model.holder.pulse.device.first_exponentials[1] // 2 * 4
    model.has_timed_holds = loop.end_track.length or loop.speed_spread or model.has_timed_limits
    loop.model, loop.terms, loop.f = model, &model.pulse.device.terms, &model.pulse.objective
    loop.tolerance, loop.size = 1e-3, loop.steps * model.pulse.instrument.controls
    loop.prepare, loop.shift, loop.aim, loop.write, loop.read = prepare, shift, aim, write, read
    loop.plans_controls = True
    loop.brake, loop.carry, loop.last_height, loop.finish = brake, carry, last_height, finish
    return kept


cdef inline int create(Loop* loop, dict arrays) except -1:
    cdef DeviceModel* model = <DeviceModel*> loop.model
    cdef Holder* holder = &model.holder
    cdef Py_ssize_t m = model.pulse.instrument.controls, size = loop.levels
    cdef Py_ssize_t entries = (loop.steps + 1) * model.pulse.instrument.width
    model.table = reals(arrays, "_table", 2 * entries)
    model.pulse.instrument.table = model.scaled_table = model.table + entries
    model.tabulated_at[0] = model.tabulated_at[1] = NAN
    model.applied, model.last_time = reals(arrays, "applied", m), reals(arrays, "last time", 1)
    model.last_state = <amplitude*> reals(arrays, "last state", 2 * size)
    model.holds = reals(arrays, "holds", loop.size + 2 * m + 1)
    model.change = reals(arrays, "change", loop.size)
    model.has_holds = model.holds + loop.size + 2 * m
    holder.wanted = <amplitude*> reals(arrays, "_wanted", 4 * size)
    holder.reached = holder.wanted + size
    (<Observable*> holder.pulse.device.terms.items.observables).eigenkets = <double*> holder.wanted
    if loop.observes:
        own_drift(model, arrays, size)
    create_pulse(&model.pulse, arrays, "horizon")
    loop.workspaces[0], model.pulse.model.slope_error = model.pulse.model, 1e-8
    create_pulse(&holder.pulse, arrays, "sample")
    loop.workspaces[1] = holder.pulse.model
    return 0


cdef inline int own_drift(DeviceModel* model, dict arrays, Py_ssize_t levels) except -1:
    """The disturbance is added to the first term, whose pattern is full."""
    cdef Generators* generators = &model.pulse.device.generators
    cdef Py_ssize_t terms = generators.terms, entries = 2 * levels * levels * terms
    cdef double* values = reals(arrays, "_generators", entries + 2 * terms)
    memcpy(values, generators.pattern.values, entries * sizeof(double))
    memcpy(values + entries, generators.spectra, 2 * terms * sizeof(double))
    model.drift = <const amplitude*> generators.pattern.values
    model.spectrum[0], model.spectrum[1] = generators.spectra[0], generators.spectra[1]
    generators.pattern.values, generators.spectra = values, values + entries
    model.holder.pulse.device.generators = generators[0]
    return 0
