"""Over a pulse with each group of members: forward for their states, and back for derivatives."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport dot, padded
from qgen._core.members.residuals cimport add_to_costate, pull_on_state
from qgen._core.members.tangents cimport carry_tangents, clear
from qgen._core.members.taylor cimport (
    Taylor, assemble, begin_batch, entry_of, exponentiate, row_stride, second_set, sets_up_to,
)
from qgen._core.pulse.frames cimport set_identity
from qgen._core.pulse.model cimport Device, Model, Point, exponentials_in, state_at
from qgen._core.pulse.potentials cimport differentiate_potentials


cdef inline Py_ssize_t members_in_group(const Model* model) noexcept nogil:
    cdef Py_ssize_t spread = model.device.members.spread
    return min(spread, model.device.members.count - model.taylor.group * spread)


cdef inline void exchange_states(
    Model* model, const Point* point, Py_ssize_t node, bint into_batch
) noexcept nogil:
    """Between the path and the batch's first set."""
    cdef Py_ssize_t size = model.column_size, stride = row_stride(&model.taylor)
    cdef Py_ssize_t first = model.taylor.group * model.device.members.spread
    cdef Py_ssize_t member, block, column, row
    cdef double* state
    cdef double* entries
    for member in range(members_in_group(model)):
        for block in range(model.device.members.blocks):
            state = state_at(model, point, first + member, block, node)
            for column in range(model.device.columns):
                entries = entry_of(&model.taylor, 0, column, member) + block * size * stride
                for row in range(size):
                    if into_batch:
                        entries[row * stride] = state[column * size + row]
                    else:
                        state[column * size + row] = entries[row * stride]


cdef inline void copy_out(
    const Taylor* series, Py_ssize_t set, Py_ssize_t columns, Py_ssize_t member, double factor,
    double* target, Py_ssize_t target_stride,
) noexcept nogil:
    cdef Py_ssize_t stride = row_stride(series), column, row
    cdef const double* entries
    for column in range(columns):
        entries = entry_of(series, set, column, member)
        for row in range(series.size):
            target[column * target_stride + row] = factor * entries[row * stride]


cdef inline bint cross_step(
    Model* model, const double* pulse, Py_ssize_t k, bint backwards, double tolerance
) noexcept nogil:
    cdef Py_ssize_t count = exponentials_in(model.device, k), index, at
    for index in range(count):
        at = model.device.first_exponentials[k] + (count - 1 - index if backwards else index)
        if not assemble(
            &model.taylor, model.device.exponentials + at, pulse + k * model.recursion.controls
        ):
            return False
        exponentiate(&model.taylor, tolerance)
    return True


cdef inline bint propagate_members(Model* model, Point* point) noexcept nogil:
    """False if the pulse is too strong for the series."""
    cdef const Device* device = model.device
    cdef Py_ssize_t member, k
    for member in range(device.members.count):
        for k in range(1 + device.members.origin):
            memcpy(
                state_at(model, point, member, k, 0), device.initial + member * model.states,
                model.states * sizeof(double),
            )
    for member in range((device.members.count - 1) // device.members.spread + 1):
        model.taylor.group = member
        begin_batch(&model.taylor, 0, False, False)
        exchange_states(model, point, 0, True)
        for k in range(device.steps):
            if not cross_step(model, point.u, k, False, 2e-16):
                return False
            exchange_states(model, point, k + 1, False)
    return True


cdef inline void add_forces(
    Model* model, Py_ssize_t member, Py_ssize_t node, const double* multipliers, double* costate
) noexcept nogil:
    cdef const Device* device = model.device
    cdef Py_ssize_t own = device.target_count // device.members.count, index
    for index in range(member * own, (member + device.has_target[node]) * own):
        if device.targets[index].node == node:
            pull_on_state(model, index, multipliers + index * model.states, costate)
    if device.terms.count:
        differentiate_potentials(model, member, node, model.pull)
        add_to_costate(model, 0, 1, model.pull, costate)


cdef inline void differentiate_forwards(
    Model* model, Py_ssize_t k, const double* multipliers
) noexcept nogil:
    """A step's propagator and pushes. With multipliers, its own block of the curvature too."""
    cdef Taylor* series = &model.taylor
    cdef Py_ssize_t m = model.recursion.controls, columns = model.device.columns, size = series.size
    cdef Py_ssize_t whole = columns * size, member, at, i, j
    cdef double* costate
    begin_batch(series, 2 if multipliers else 1, True, False)
    exchange_states(model, &model.base, k, True)
    cross_step(model, model.base.u, k, False, 1e-11 if multipliers else 1e-6)
    for member in range(members_in_group(model)):
        at, costate = member * model.device.steps + k, model.dense.costates + member * whole
        copy_out(
            series, sets_up_to(series, series.order), size, member, -1,
            model.dense.turns + at * size * padded(size, 4), padded(size, 4),
        )
        if multipliers:
            add_forces(
                model, series.group * series.members.spread + member, k + 1, multipliers, costate
            )
        for i in range(m):
            copy_out(
                series, 1 + i, columns, member, 1, model.dense.pushes + (at * m + i) * whole, size
            )
            for j in range(i, m if multipliers else 0):
                copy_out(series, second_set(m, i, j), columns, member, 1, model.within, size)
                model.recursion.direct[(k * m + i) * m + j] += dot(costate, model.within, whole)


cdef inline void differentiate_backwards(Model* model, Py_ssize_t k) noexcept nogil:
    """Carry the costates back over a step, and keep their derivatives as its pulls."""
    cdef Taylor* series = &model.taylor
    cdef Py_ssize_t m = model.recursion.controls, columns = model.device.columns, size = series.size
    cdef Py_ssize_t whole = columns * size, member, at, column, row, j
    cdef double* costates = model.dense.costates
    begin_batch(series, 1, False, True)
    for member in range(members_in_group(model)):
        for column in range(columns):
            for row in range(size):
                entry_of(series, 0, column, member)[row * row_stride(series)] = costates[
                    member * whole + column * size + row
                ]
    cross_step(model, model.base.u, k, True, 1e-10)
    for member in range(members_in_group(model)):
        at = member * model.device.steps + k
        copy_out(series, 0, columns, member, 1, costates + member * whole, size)
        for j in range(m):
            copy_out(
                series, 1 + j, columns, member, 1, model.dense.pulls + (at * m + j) * whole, size
            )


cdef inline void linearise_members(Model* model, const double* multipliers) noexcept nogil:
    cdef const Device* device = model.device
    cdef Py_ssize_t spread = device.members.spread, group, member, k
    model.dense.is_stale = True
    set_identity(model, model.frame)
    clear(model.dense.curvature, model.unknowns if multipliers else 0, model.unknowns)
    memset(model.recursion.direct, 0, model.unknowns * model.recursion.controls * sizeof(double))
    for k in range(device.target_count):
        model.linearised[k].softening = 0
    for group in range((device.members.count - 1) // spread + 1):
        model.taylor.group = group
        memset(model.dense.costates, 0, spread * device.columns * model.dense.size * sizeof(double))
        for k in range(device.steps - 1, -1, -1):
            differentiate_forwards(model, k, multipliers)
            if multipliers:
                differentiate_backwards(model, k)
        for member in range(members_in_group(model)):
            carry_tangents(model, group * spread + member, multipliers)
