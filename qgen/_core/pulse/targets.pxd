"""The residual of a target: the state, less the target turned to its best phases.

Its squared length is 2 - 2 sqrt(fidelity). The phases are eliminated from the Hessian exactly.
"""

from libc.math cimport atan2, cos, fabs, sin
from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.model cimport MOST_PHASES, Linearised, Model, PulseTarget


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
            angle = overlap_angle(model, wanted, state, charges, 1)
            angle -= overlap_angle(model, wanted, state, charges, -1)
            turn(model, wanted, charges, angle)
            largest = max(largest, fabs(sin(angle / 2)))
    turn(model, wanted, target.charges, overlap_angle(model, wanted, state, target.charges, 1))


cdef inline void weighted_jet(
    const Model* model, const PulseTarget* target, double squared, double* jet
) noexcept nogil:
    """Its cost, and two derivatives by the squared residual. That is a chord, and so four times
    the complement of the fidelity of two states at half the distance."""
    cdef double inputs[3]
    inputs[:] = [1 - squared / 4, squared / 4, 0]
    model.device.squared_distance(NULL, 0, 1, inputs, jet)
    jet[0] *= 4 * target.weight
    jet[1] *= -target.weight
    jet[2] *= target.weight / 4


cdef inline void add_turned(
    const Model* model, double* result, const double* charges, const double* state
) noexcept nogil:
    """result += i charges state."""
    cdef Py_ssize_t levels = model.levels, level, column, at
    for column in range(model.device.columns):
        for level in range(levels):
            at = 2 * column * levels + level
            result[at] -= charges[level] * state[at + levels]
            result[at + levels] += charges[level] * state[at]


cdef inline void linearise_phases(Model* model, Py_ssize_t index, bint is_curved) noexcept nogil:
    """The duals are the turns times the inverse of the residual's Hessian by the phases."""
    cdef const PulseTarget* target = model.device.targets + index
    cdef Linearised* about = model.linearised + index
    cdef Py_ssize_t size = model.states, count = target.phases, a, b, c
    cdef const double* state = model.base.path + target.node * size
    cdef double* wanted = model.vectors
    cdef double* turned = model.vectors + size
    cdef double hessian[MOST_PHASES][MOST_PHASES]
    cdef double ratio
    memcpy(wanted, state, size * sizeof(double))
    add_scaled(wanted, -1, model.base.residuals + index * size, size)
    memset(about.turns, 0, count * size * sizeof(double))
    for a in range(count):
        add_turned(model, about.turns + a * size, target.charges + a * model.levels, wanted)
        memset(turned, 0, size * sizeof(double))
        add_turned(model, turned, target.charges + a * model.levels, state if is_curved else wanted)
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


cdef inline void remove_phases(const Model* model, Py_ssize_t index, double* change) noexcept nogil:
    """From a change of the state to that of the residual."""
    cdef const Linearised* about = model.linearised + index
    cdef Py_ssize_t size = model.states, count = model.device.targets[index].phases, a
    cdef double angles[MOST_PHASES]
    for a in range(count):
        angles[a] = dot(about.duals + a * size, change, size)
    for a in range(count):
        add_scaled(change, -angles[a], about.turns + a * size, size)
