"""The residual of a target: the state, less the target turned to its best phases.

For kets its squared length is 2 - 2 sqrt(fidelity). The phases are eliminated from the Hessian
exactly.
"""

from libc.math cimport atan2, cos, fabs, sin, sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.model cimport MOST_PHASES, Linearised, Model, PulseTarget, state_at


cdef inline void turn(
    const Model* model, double* state, const double* charges, double angle
) noexcept nogil:
    cdef Py_ssize_t levels = model.levels, level, column
    cdef double cosine, sine
    cdef double* entry
    for level in range(levels):
        cosine, sine = cos(charges[level] * angle), sin(charges[level] * angle)
        for column in range(model.device.columns):
            entry = state + 2 * column * levels + level
            entry[0], entry[levels] = (
                cosine * entry[0] - sine * entry[levels], sine * entry[0] + cosine * entry[levels]
            )


cdef inline double overlap_angle(
    const Model* model, const double* wanted, const double* state, const double* charges,
    double sign,
) noexcept nogil:
    """The phase of <wanted|state>, over the levels whose charge has the sign."""
    cdef Py_ssize_t levels = model.levels, level, column, at
    cdef double re = 0, im = 0
    for level in range(levels):
        for column in range(model.device.columns if sign * charges[level] > 0 else 0):
            at = 2 * column * levels + level
            re += wanted[at] * state[at] + wanted[at + levels] * state[at + levels]
            im += wanted[at] * state[at + levels] - wanted[at + levels] * state[at]
    return atan2(im, re)


cdef inline double charge_of(
    const Model* model, const double* charges, Py_ssize_t entry, Py_ssize_t* partner
) noexcept nogil:
    """A phase turns each entry of a state at this rate times its partner."""
    cdef Py_ssize_t levels = model.levels, within = entry % model.column_size
    cdef Py_ssize_t row = within // levels, column = within % levels
    if model.device.members.is_mixed:
        partner[0] = entry - within + column * levels + row
        return charges[row] - charges[column]
    partner[0] = entry + (-levels if row else levels)
    return charges[column] if row else -charges[column]


cdef inline double turn_density(
    const Model* model, const double* charges, const double* state, double* wanted
) noexcept nogil:
    """By the best angle, which is returned. Each charge is 0, 1 or -1."""
    cdef Py_ssize_t entry, partner
    cdef double along = 0, across = 0, charge
    for entry in range(model.states - 1):
        charge = charge_of(model, charges, entry, &partner)
        along += charge * charge * wanted[entry] * state[entry]
        across += charge * wanted[partner] * state[entry]
    cdef double angle = atan2(across, along), cosine = cos(angle), sine = sin(angle)
    for entry in range(model.states - 1):
        if charge_of(model, charges, entry, &partner) > 0:
            wanted[entry], wanted[partner] = (
                cosine * wanted[entry] + sine * wanted[partner],
                cosine * wanted[partner] - sine * wanted[entry],
            )
    return angle


cdef inline void align(
    const Model* model, const PulseTarget* target, const double* state, double* wanted
) noexcept nogil:
    """The target at its best phases. Each Z rotation has a closed form, given the others."""
    cdef const double* charges
    cdef double angle, largest = 1
    cdef Py_ssize_t phase, sweeps = 0
    memcpy(wanted, target.state, model.states * sizeof(double))
    while largest > 1e-14 and sweeps < 60:
        largest, sweeps = 0, sweeps + 1
        for phase in range(1, target.phases):
            charges = target.charges + phase * model.levels
            if model.device.members.is_mixed:
                angle = turn_density(model, charges, state, wanted)
            else:
                angle = overlap_angle(model, wanted, state, charges, 1)
                angle -= overlap_angle(model, wanted, state, charges, -1)
                turn(model, wanted, charges, angle)
            largest = max(largest, fabs(sin(angle / 2)))
    if not model.device.members.is_mixed:
        turn(model, wanted, target.charges, overlap_angle(model, wanted, state, target.charges, 1))


cdef inline void weighted_jet(
    const Model* model, const PulseTarget* target, double squared, double* jet
) noexcept nogil:
    """Its cost, and two derivatives by the squared residual. That is a chord, and so four times
    the complement of the fidelity of two states at half the distance. A mixed state's is twice its
    infidelity instead."""
    cdef double inputs[3]
    cdef double root = sqrt(max(1 - squared / 2, 1e-12))
    if model.device.members.is_mixed:
        squared /= 1 + root
    inputs[:] = [1 - squared / 4, squared / 4, 0]
    model.device.squared_distance(NULL, 0, 1, inputs, jet)
    jet[0] *= 4 * target.weight
    jet[1] *= -target.weight
    jet[2] *= target.weight / 4
    if model.device.members.is_mixed:
        jet[1], jet[2] = jet[1] / (2 * root), (jet[2] + jet[1] / (2 * root)) / (4 * root * root)


cdef inline void add_turned(
    const Model* model, double* result, const double* charges, const double* state
) noexcept nogil:
    """result += i charges state."""
    cdef Py_ssize_t entry, partner
    cdef double charge
    for entry in range(model.device.columns * model.column_size):
        charge = charge_of(model, charges, entry, &partner)
        result[entry] += charge * state[partner]


cdef inline void fit_phases(
    Model* model, const PulseTarget* target, Linearised* about, const double* wanted,
    const double* state,
) noexcept nogil:
    """The duals are the turns times the inverse of the residual's Hessian by the phases."""
    cdef Py_ssize_t size = model.states, count = target.phases, a, b, c
    cdef double* turned = model.vectors + size
    cdef double hessian[MOST_PHASES][MOST_PHASES]
    cdef double ratio
    memset(about.turns, 0, count * size * sizeof(double))
    for a in range(count):
        add_turned(model, about.turns + a * size, target.charges + a * model.levels, wanted)
        memset(turned, 0, size * sizeof(double))
        add_turned(model, turned, target.charges + a * model.levels, state)
        for b in range(a + 1):
            hessian[a][b] = hessian[b][a] = dot(turned, about.turns + b * size, size)
    memcpy(about.duals, about.turns, count * size * sizeof(double))
    for a in range(count):
        # At fidelity zero the best phase jumps. The distance has a ridge there, which this rounds.
        hessian[a][a] = max(hessian[a][a], 1e-4)
        for b in range(count):
            if b != a:
                ratio = hessian[b][a] / hessian[a][a]
                add_scaled(about.duals + b * size, -ratio, about.duals + a * size, size)
                for c in range(a + 1, count):
                    hessian[b][c] -= ratio * hessian[a][c]
    for a in range(count):
        for c in range(size):
            about.duals[a * size + c] /= hessian[a][a]


cdef inline void linearise_phases(Model* model, Py_ssize_t index, bint is_curved) noexcept nogil:
    cdef const PulseTarget* target = model.device.targets + index
    cdef Py_ssize_t block = model.device.members.origin if target.block else 0
    cdef const double* state = state_at(model, &model.base, target.member, block, target.node)
    cdef double* wanted = model.vectors
    memcpy(wanted, state, model.states * sizeof(double))
    if not target.block:
        add_scaled(wanted, -1, model.base.residuals + index * model.states, model.states)
    fit_phases(model, target, model.linearised + index, wanted, state if is_curved else wanted)


cdef inline void remove_turns(
    const Model* model, const PulseTarget* target, const Linearised* about, double* change
) noexcept nogil:
    cdef Py_ssize_t size = model.states, a
    cdef double angles[MOST_PHASES]
    for a in range(target.phases):
        angles[a] = dot(about.duals + a * size, change, size)
    for a in range(target.phases):
        add_scaled(change, -angles[a], about.turns + a * size, size)


cdef inline void remove_phases(const Model* model, Py_ssize_t index, double* change) noexcept nogil:
    """From a change of the state to that of the residual."""
    remove_turns(model, model.device.targets + index, model.linearised + index, change)
