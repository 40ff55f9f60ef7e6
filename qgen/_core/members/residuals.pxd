"""The residuals that only members have: a mixed state's impurity, and a sensitivity.

For a pure target 2 (1 - fidelity) is |state - target|^2 + 1 - |state|^2. So a mixed state's
residual has one more entry, the root of its impurity, and its square is twice the infidelity.
A sensitivity is the state's derivative by a parameter, less what only turns its free phases.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qgen._core.algebra.dense cimport Block, subtract_product
from qgen._core.algebra.vectors cimport add_scaled, dot
from qgen._core.pulse.model cimport Linearised, Model, Point, PulseTarget, state_at
from qgen._core.pulse.targets cimport add_turned, charge_of, fit_phases, remove_turns

cdef extern from *:
    const double LEAST_IMPURITY "2e-14"  # above its rounding error, so that the root is smooth


cdef inline void measure_impurity(
    const Model* model, const double* state, double* residual
) noexcept nogil:
    cdef double impurity = 1 - dot(state, state, model.states)
    residual[model.states - 1] = sqrt(max(impurity, 0.0) + LEAST_IMPURITY)


cdef inline void measure_sensitivity(
    Model* model, const Point* point, const PulseTarget* target, Linearised* about, double* residual
) noexcept nogil:
    cdef const double* state = state_at(model, point, target.member, 0, target.node)
    cdef const double* derivative = state_at(model, point, target.member, target.block, target.node)
    fit_phases(model, target, about, state, state)
    memcpy(residual, derivative, model.states * sizeof(double))
    remove_turns(model, target, about, residual)


cdef inline double phase_rate(
    const Model* model, Py_ssize_t index, Py_ssize_t phase
) noexcept nogil:
    """How fast one free phase turns with the parameter of a sensitivity."""
    cdef const PulseTarget* target = model.device.targets + index
    return dot(
        model.linearised[index].duals + phase * model.states,
        state_at(model, &model.base, target.member, target.block, target.node), model.states,
    )


cdef inline void add_to_costate(
    const Model* model, Py_ssize_t block, double factor, const double* force, double* costate
) noexcept nogil:
    cdef Py_ssize_t size = model.column_size, column
    for column in range(model.device.columns):
        add_scaled(
            costate + column * model.dense.size + block * size, factor, force + column * size, size
        )


cdef inline void pull_on_state(
    Model* model, Py_ssize_t index, const double* multiplier, double* costate
) noexcept nogil:
    """Add the gradient of multiplier . residual."""
    cdef const PulseTarget* target = model.device.targets + index
    cdef Py_ssize_t last = model.states - 1, phase
    add_to_costate(model, target.block, 1, multiplier, costate)
    if target.has_impurity:
        model.linearised[index].softening = (
            multiplier[last] / model.base.residuals[index * model.states + last]
        )
        add_to_costate(
            model, 0, -model.linearised[index].softening,
            state_at(model, &model.base, target.member, 0, target.node), costate,
        )
    for phase in range(target.phases if target.block else 0):
        memset(model.vectors, 0, model.states * sizeof(double))
        add_turned(model, model.vectors, target.charges + phase * model.levels, multiplier)
        add_to_costate(model, 0, phase_rate(model, index, phase), model.vectors, costate)


cdef inline const double* tangent_row(
    const Model* model, Py_ssize_t block, Py_ssize_t entry
) noexcept nogil:
    """The derivatives of one entry of a state, by all unknowns so far."""
    cdef Py_ssize_t size = model.column_size
    return model.dense.older.entries + model.dense.older.stride * (
        entry // size * model.dense.size + block * size + entry % size
    )


cdef inline void write_jacobian(
    Model* model, Py_ssize_t index, const double* multiplier
) noexcept nogil:
    """Of a target at the node that the tangents have reached. With a multiplier, a sensitivity
    also adds the curvature of its product of a phase's rate and the state."""
    cdef const PulseTarget* target = model.device.targets + index
    cdef Py_ssize_t stride = model.dense.jacobian.stride, count = model.unknowns
    cdef Py_ssize_t entries = model.device.columns * model.column_size, entry, phase, partner
    cdef double* rows = model.dense.jacobian.entries + index * model.states * stride
    cdef const double* state = state_at(model, &model.base, target.member, 0, target.node)
    cdef double rate, charge
    memset(rows, 0, model.states * stride * sizeof(double))
    for entry in range(entries):
        memcpy(rows + entry * stride, tangent_row(model, target.block, entry), 8 * count)
    for entry in range(entries if target.has_impurity else 0):
        rate = -state[entry] / model.base.residuals[index * model.states + entries]
        add_scaled(rows + entries * stride, rate, rows + entry * stride, count)
    for phase in range(target.phases if target.block else 0):
        rate = phase_rate(model, index, phase)
        for entry in range(entries):
            charge = charge_of(model, target.charges + phase * model.levels, entry, &partner)
            add_scaled(rows + entry * stride, -rate * charge, tangent_row(model, 0, partner), count)
    for phase in range(target.phases if target.block and multiplier else 0):
        add_phase_curvature(model, index, phase, multiplier, rows)


cdef inline void add_phase_curvature(
    Model* model, Py_ssize_t index, Py_ssize_t phase, const double* multiplier, const double* rows
) noexcept nogil:
    cdef Py_ssize_t stride = model.dense.jacobian.stride, count = model.unknowns, entry, partner
    cdef const double* charges = model.device.targets[index].charges + phase * model.levels
    cdef const double* dual = model.linearised[index].duals + phase * model.states
    cdef double* rates = model.dense.row
    cdef double* forces = model.dense.row + stride
    cdef double charge
    memset(rates, 0, 2 * stride * sizeof(double))
    for entry in range(model.device.columns * model.column_size):
        charge = charge_of(model, charges, entry, &partner)
        add_scaled(rates, dual[entry], rows + entry * stride, count)
        add_scaled(forces, multiplier[entry] * charge, tangent_row(model, 0, partner), count)
    subtract_product(
        model.dense.curvature, Block(rates, stride), Block(forces, -stride), count, count, 2, True
    )
