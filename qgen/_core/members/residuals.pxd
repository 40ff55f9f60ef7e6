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
    cdef Py_ssize_t origin = model.device.members.origin
    cdef const double* state = state_at(model, point, target.member, origin, target.node)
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
        add_to_costate(
            model, model.device.members.origin, phase_rate(model, index, phase), model.vectors,
            costate,
        )


cdef inline const double* tangent_row(
    const Model* model, Py_ssize_t block, Py_ssize_t entry
) noexcept nogil:
    """The derivatives of one entry of a state, by all unknowns so far."""
    cdef Py_ssize_t size = model.column_size
    return model.dense.older.entries + model.dense.older.stride * (
        entry // size * model.dense.size + block * size + entry % size
    )


cdef inline const double* origin_row(const Model* model, Py_ssize_t entry) noexcept nogil:
    return tangent_row(model, model.device.members.origin, entry)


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
            add_scaled(rows + entry * stride, -rate * charge, origin_row(model, partner), count)
    for phase in range(target.phases if target.block and multiplier else 0):
        add_phase_curvature(model, index, phase, multiplier, rows)


cdef inline void add_turned_rows(
    const Model* model, const double* charges, double factor, const double* force, double* row
) noexcept nogil:
    """row += factor force . (i charges tangents)."""
    cdef Py_ssize_t entry, partner
    cdef double charge
    for entry in range(model.device.columns * model.column_size):
        charge = charge_of(model, charges, entry, &partner)
        add_scaled(row, factor * force[entry] * charge, origin_row(model, partner), model.unknowns)


cdef inline void add_phase_curvature(
    Model* model, Py_ssize_t index, Py_ssize_t phase, const double* multiplier, const double* rows
) noexcept nogil:
    cdef const PulseTarget* target = model.device.targets + index
    cdef Py_ssize_t stride = model.dense.jacobian.stride, size = model.states, entry, other
    cdef const double* duals = model.linearised[index].duals
    cdef double* rates = model.dense.row
    cdef double* forces = model.dense.row + stride
    memset(rates, 0, 2 * stride * sizeof(double))
    for entry in range(size):
        add_scaled(rates, duals[phase * size + entry], rows + entry * stride, model.unknowns)
    for other in range(target.phases):  # the rate also follows the turns, unless the residual is 0
        add_turned_rows(
            model, target.charges + other * model.levels,
            dot(duals + phase * size, duals + other * size, size) / 2,
            model.base.residuals + index * size, rates,
        )
    add_turned_rows(model, target.charges + phase * model.levels, 1, multiplier, forces)
    subtract_product(
        model.dense.curvature, Block(rates, stride), Block(forces, -stride), model.unknowns,
        model.unknowns, 2, True,
    )
