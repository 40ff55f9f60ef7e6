"""A device's horizon as an Objective. Every point that it moves to keeps the limits.

The smoothness term counts from reference amplitudes, which are those that hold the end.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from qgen._core.algebra.kets cimport amplitude
from qgen._core.driven.smoothness cimport add_smoothness_derivatives, smoothness_term
from qgen._core.interface cimport Objective
from qgen._core.mpc.limits cimport Instrument, keep_limits
from qgen._core.mpc.quadratic cimport Hold, Program, factorise_held, limited_step
from qgen._core.mpc.state cimport reals, remembered
from qgen._core.pulse.block_riccati cimport row_dot
from qgen._core.pulse.hessian cimport respond_closed
from qgen._core.pulse.layout cimport create_model
from qgen._core.pulse.model cimport Device, Model
from qgen._core.pulse.potentials cimport tabulate_potentials
from qgen._core.pulse.sweeps cimport linearise_closed, propagate_closed

# Amplitudes are laid out as in limits.pxd.
ctypedef struct PulseObjective:
    Objective objective
    Device device
    Model* model
    Instrument instrument
    Program program
    double* initial
    double* trial
    double* base
    double* kept
    double* reference
    double* deviation
    double* beyond


cdef inline void deviate(PulseObjective* pulse, const double* u) noexcept nogil:
    cdef Py_ssize_t m = pulse.instrument.controls, count = pulse.model.unknowns, index
    for index in range(count + m):
        pulse.deviation[index] = u[index] - pulse.reference[index]
    memcpy(pulse.beyond, pulse.deviation, m * sizeof(double))


cdef inline double evaluate(Objective* objective) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    cdef Model* model = pulse.model
    cdef Py_ssize_t m = pulse.instrument.controls, index
    cdef double value = 0
    memcpy(model.trial.u, pulse.trial + m, model.unknowns * sizeof(double))
    objective.parts, objective.scale = model.trial.parts, 0
    if not propagate_closed(model, &model.trial):
        return INFINITY
    deviate(pulse, pulse.trial)
    model.smoothing = objective.smoothing
    objective.parts[0] = smoothness_term(&pulse.device.smoothness, pulse.deviation + m)
    tabulate_potentials(model, &model.trial)
    for index in range(1 + pulse.device.terms.count):
        value += objective.parts[index]
        objective.scale += fabs(objective.parts[index])
    objective.noise = 256 * DBL_EPSILON * sqrt(pulse.device.steps) * objective.scale + 1e-26
    return value


cdef inline void linearise(Objective* objective) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    cdef Model* model = pulse.model
    cdef Py_ssize_t m = pulse.instrument.controls, row = model.recursion.row, k, j, index
    model.base, model.trial = model.trial, model.base
    memcpy(pulse.base, pulse.trial, (model.unknowns + 2 * m) * sizeof(double))
    linearise_closed(model, model.vectors)  # it has no targets, so none of their multipliers
    deviate(pulse, pulse.base)
    add_smoothness_derivatives(
        &pulse.device.smoothness, 1, pulse.deviation + m, model.gradient, model.recursion.direct,
        model.recursion.coupling,
    )
    pulse.program.stiffness = 0
    for k in range(pulse.device.steps if pulse.program.count else 0):
        for j in range(m):
            index = k * m + j
            pulse.program.stiffness = max(
                pulse.program.stiffness,
                fabs(model.recursion.direct[index * m + j]) + fabs(row_dot(
                    &model.recursion, model.recursion.Y + index * row,
                    model.recursion.W + index * row,
                )),
            )


cdef inline bint factorise(Objective* objective, double shift) noexcept nogil:
    """With the limits that bound the last step."""
    cdef PulseObjective* pulse = <PulseObjective*> objective
    return factorise_held(&pulse.program, shift * objective.mass, pulse.deviation)


cdef inline void substitute(Objective* objective, double* vector) noexcept nogil:
    respond_closed((<PulseObjective*> objective).model, vector, NULL)


cdef inline bint step_within_limits(
    Objective* objective, double shift, double* step
) noexcept nogil:
    return limited_step(&(<PulseObjective*> objective).program, shift * objective.mass, step)


cdef inline void move(Objective* objective, const double* step, double length) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    cdef Py_ssize_t m = pulse.instrument.controls, index
    for index in range(objective.size):
        pulse.trial[m + index] = pulse.base[m + index] + length * step[index]
    if pulse.program.count:
        keep_limits(&pulse.instrument, pulse.trial)


cdef inline void keep(Objective* objective) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    memcpy(pulse.kept, pulse.base + pulse.instrument.controls, objective.size * sizeof(double))


cdef inline void recall(Objective* objective) noexcept nogil:
    cdef PulseObjective* pulse = <PulseObjective*> objective
    memcpy(pulse.trial + pulse.instrument.controls, pulse.kept, objective.size * sizeof(double))


cdef inline void split_ket(double* parts, const amplitude* ket, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(size):
        parts[r], parts[size + r] = ket[r].real, ket[r].imag


cdef inline void join_ket(amplitude* ket, const double* parts, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(size):
        (<double*> ket)[2 * r], (<double*> ket)[2 * r + 1] = parts[r], parts[size + r]


cdef inline int create_pulse(PulseObjective* pulse, dict arrays, str name) except -1:
    """For its device, and its instrument's and its program's sizes. free() releases its model."""
    cdef Objective* objective = &pulse.objective
    cdef Program* program = &pulse.program
    cdef Py_ssize_t steps = pulse.device.steps, m = pulse.instrument.controls, j
    cdef Py_ssize_t size = (steps + 2) * m, levels = pulse.device.generators.levels
    pulse.trial = reals(arrays, f"_{name}", 9 * size)
    pulse.base, pulse.kept = pulse.trial + size, pulse.trial + 2 * size
    pulse.deviation, pulse.beyond = pulse.trial + 3 * size, pulse.trial + 4 * size
    program.point, program.move = pulse.trial + 5 * size, pulse.trial + 6 * size
    objective.scratch = pulse.trial + 7 * size
    pulse.reference = reals(arrays, f"{name} reference", size)
    pulse.device.initial = pulse.initial = reals(arrays, f"_{name} initial", 2 * levels)
    pulse.device.smoothness.beyond = pulse.beyond
    pulse.instrument.steps, pulse.instrument.tube = steps, reals(arrays, f"_{name} tube", 2 * size)
    program.holds = <Hold*> remembered(
        arrays, f"{name} holds", (steps + 1) * program.count * sizeof(Hold)
    )
    program.blocks = reals(arrays, f"_{name} blocks", 2 * size * m)
    program.links = program.blocks + size * m
    program.instrument, program.base = &pulse.instrument, pulse.base
    program.model = pulse.model = create_model(&pulse.device, 0)
    if not pulse.model:
        raise MemoryError

    objective.size, objective.gradient = steps * m, pulse.model.gradient
    objective.cost = 400.0 * pulse.device.first_exponentials[steps] * (m + levels) * levels ** 2
    objective.mass, objective.least_shift = 1.0 / steps, 1e-7
    for j in range(m):
        objective.longest_step = max(objective.longest_step, 2 * pulse.device.scales[j])
    objective.evaluate, objective.linearise, objective.move = evaluate, linearise, move
    objective.factorise, objective.substitute = factorise, substitute
    objective.limited_step, objective.keep, objective.recall = step_within_limits, keep, recall
    return 0
