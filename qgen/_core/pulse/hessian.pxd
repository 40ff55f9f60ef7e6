"""The Hessian for one closed system, with its targets' costs: factorised, and solved with."""

from libc.string cimport memcpy, memset

from qgen._core.algebra.vectors cimport add_scaled
from qgen._core.pulse.block_riccati cimport (
    Recursion, Stretch, eliminate_stretch, state_of, sweep_back, sweep_forward,
)
from qgen._core.pulse.frames cimport from_final, to_final
from qgen._core.pulse.model cimport Linearised, Model
from qgen._core.pulse.targets cimport remove_phases


cdef inline bint ends_at(
    const Model* model, const Stretch* stretch, Py_ssize_t index
) noexcept nogil:
    return 0 <= index < model.device.target_count and (
        model.device.targets[index].node * model.recursion.controls == stretch.first + stretch.count
    )


cdef inline const double* in_final_frame(
    const Model* model, Py_ssize_t index, const double* vector, double* room
) noexcept nogil:
    if model.device.targets[index].node == model.device.steps:
        return vector
    to_final(model, model.linearised[index].frame, vector, room)
    return room


cdef inline void add_dyad(
    Model* model, Py_ssize_t index, double factor, const double* left, const double* right
) noexcept nogil:
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t size = model.states, a
    left = in_final_frame(model, index, left, model.vectors)
    right = in_final_frame(model, index, right, model.vectors + size)
    for a in range(size if factor else 0):
        add_scaled(system.future.entries + a * system.stride, factor * left[a], right, size)


cdef inline bint factorise_closed(
    Model* model, bint is_curved, const double* blocks, const double* links
) noexcept nogil:
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t size = model.states, index = model.device.target_count - 1, place, a
    cdef const Linearised* target
    memset(system.future.entries, 0, (size + system.controls + 4) * system.stride * sizeof(double))
    for place in range(system.stretch_count - 1, -1, -1):
        while ends_at(model, system.stretches + place, index):
            target = model.linearised + index
            for a in range(size):
                system.future.entries[a * system.stride + a] += target.penalty
            for a in range(model.device.targets[index].phases):
                add_dyad(
                    model, index, -target.penalty, target.turns + a * size, target.duals + a * size
                )
            add_dyad(model, index, target.stiffening, target.normal, target.normal)
            index -= 1
        if not eliminate_stretch(system, system.stretches + place, is_curved, blocks, links):
            return False
    return True


cdef inline void respond_closed(Model* model, double* u, double* residuals) noexcept nogil:
    cdef Recursion* system = &model.recursion
    cdef Py_ssize_t size = model.states, index = model.device.target_count - 1, place
    cdef double* entry
    memset(system.vector, 0, system.stride * sizeof(double))
    for place in range(system.stretch_count - 1, -1, -1):
        while ends_at(model, system.stretches + place, index):
            entry = residuals + index * size
            remove_phases(model, index, entry)
            add_scaled(
                state_of(system), 1, in_final_frame(model, index, entry, model.vectors), size
            )
            index -= 1
        sweep_back(system, system.stretches + place, u)
    memset(system.vector, 0, system.stride * sizeof(double))
    for place in range(system.stretch_count):
        sweep_forward(system, system.stretches + place, u)
        while ends_at(model, system.stretches + place, index + 1):
            index += 1
            entry = residuals + index * size
            if model.device.targets[index].node == model.device.steps:
                memcpy(entry, state_of(system), size * sizeof(double))
            else:
                from_final(model, model.linearised[index].frame, state_of(system), entry)
            remove_phases(model, index, entry)
